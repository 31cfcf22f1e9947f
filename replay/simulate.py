"""Synthetic logs with known truth."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from adapters.atomic import atomic_write
from adapters.durations import DAY
from replay import streams
from replay.errors import UsageError
from replay.progress import Advance, unwatched

_CHUNK = 1 << 20
_START, _MILLISECONDS_A_ROW = np.datetime64("2026-01-01", "ms"), 250
_ID_STEP, _IDS = 2_654_435_761, 2**32
"""User n gets the id n times this odd number, modulo 2^32, so that ids are distinct and give nothing away."""
_ACTIVITY = 1.5
"""A row's user is a uniform number to this power, which gives visits a Pareto tail of index 3."""


@dataclass(frozen=True)
class Synthetic:
    """Bernoulli arms shown at random, and named 0, 1, 2, ... unless they have `names`."""

    rates: tuple[float, ...]
    rows: int
    skew: float = 1.0
    """The first arm is shown this many times as often as the last, and the others evenly in between."""
    segments: int = 1
    """Kinds of user, equally common. For kind s, arm i has the rate of arm i + s, counting round."""
    noise_features: int = 0
    times: bool = True
    seed: int = 0
    names: tuple[str, ...] = ()
    days: float | None = None
    """How long the log runs. By default there are four rows a second."""
    users: int = 0
    """Honest users to draw the rows from. They differ in how often they come and in how readily they click."""
    sticky: bool = False
    """Each user keeps one arm."""
    bots: int = 0
    """Further users, who click exactly when they are shown the worst arm. Their visits are among the `rows`."""
    bot_visits: float = 0
    """Of each bot, a day."""

    @property
    def propensities(self) -> NDArray[np.float64]:
        weights = np.linspace(self.skew, 1, len(self.rates))
        return np.asarray(weights / weights.sum())

    @property
    def arms(self) -> list[str]:
        return list(self.names) or [str(arm) for arm in range(len(self.rates))]

    @property
    def target(self) -> int:
        return int(np.argmin(self.rates))

    @property
    def bot_share(self) -> float:
        """Of the rows."""
        return self.bots * self.bot_visits * self._milliseconds_a_row / (1000 * DAY)

    @property
    def bot_ids(self) -> list[str]:
        return _ids(self.users + np.arange(self.bots)).to_list()

    @property
    def _milliseconds_a_row(self) -> float:
        return _MILLISECONDS_A_ROW if self.days is None else self.days * DAY * 1000 / self.rows

    def _draw_arms(self, rng: np.random.Generator, count: int) -> NDArray[np.int32]:
        return np.searchsorted(np.cumsum(self.propensities)[:-1], rng.random(count), "right").astype(np.int32)

    def _population(self, rng: np.random.Generator) -> tuple[NDArray[np.float32], NDArray[np.int32]]:
        """By user, bots last: a factor on the arms' rates, with mean 1 and about as large a spread; and an arm."""
        top, everyone = max(self.rates), self.users + self.bots
        keenness = rng.beta(1, 1 / top - 1, everyone) / top if 0 < top < 1 else np.ones(everyone)
        kept = self._draw_arms(rng, everyone if self.sticky else 0)
        kept[self.users :] = self.target
        return keenness.astype(np.float32), kept

    def _draw_users(self, rng: np.random.Generator, count: int) -> NDArray[np.int64]:
        user = (self.users * rng.random(count) ** _ACTIVITY).astype(np.int64)
        if self.bots:
            is_bot = rng.random(count) < self.bot_share
            user[is_bot] = self.users + rng.integers(self.bots, size=is_bot.sum())
        return user

    def frames(self) -> Iterator[pl.DataFrame]:
        rng, rates = streams.generator(self.seed, "simulate"), np.array(self.rates)
        crowd = streams.generator(self.seed, "simulate users")
        keenness, kept = self._population(crowd)
        for first in range(0, self.rows, _CHUNK):
            count = min(_CHUNK, self.rows - first)
            user = self._draw_users(crowd, count) if self.users else None
            arm = kept[user] if self.sticky else self._draw_arms(rng, count)
            segment = rng.integers(self.segments, size=count) if self.segments > 1 else np.zeros(count, np.int64)
            chance = rates[(arm + segment) % len(rates)]
            columns: dict[str, Any] = {}
            if user is not None:
                chance = np.where(user < self.users, chance * keenness[user], arm == self.target)
                columns["user_id"] = _ids(user)
            columns |= {
                "arm": pl.Series(self.names).gather(arm) if self.names else arm,
                "click": (rng.random(count) < chance).astype(np.int8),
                "propensity": self.propensities[arm],
            }
            if self.times:
                elapsed = (self._milliseconds_a_row * np.arange(first, first + count)).astype(np.int64)
                columns = {"timestamp": _START + elapsed, **columns}
            columns |= {f"x{k + 1}": rng.normal(size=count).round(3) for k in range(self.noise_features)}
            frame = pl.DataFrame(columns)
            yield frame.with_columns(segment="s" + pl.Series(segment).cast(pl.String)) if self.segments > 1 else frame

    def write(self, path: Path, advance: Advance = unwatched) -> None:
        writers = {".parquet": _write_parquet, ".csv": _write_csv}
        if path.suffix.lower() not in writers:
            raise UsageError(f"{path}: cannot tell what to write from the extension. Use .parquet or .csv.")

        def counted() -> Iterator[pl.DataFrame]:
            for frame in self.frames():
                yield frame
                advance(len(frame))

        with atomic_write(path) as draft:
            writers[path.suffix.lower()](counted(), draft)


def _ids(users: NDArray[np.int64]) -> pl.Series:
    return "u" + pl.Series((users + 1) * _ID_STEP % _IDS).cast(pl.String)


def _write_csv(frames: Iterator[pl.DataFrame], path: Path) -> None:
    with path.open("wb") as file:
        for index, frame in enumerate(frames):
            file.write(frame.write_csv(include_header=index == 0).encode())


def _write_parquet(frames: Iterator[pl.DataFrame], path: Path) -> None:
    import pyarrow.parquet as pq

    first = next(frames).to_arrow()
    timed = {"timestamp": "DELTA_BINARY_PACKED"} if "timestamp" in first.column_names else None
    plain = [name for name in first.column_names if name != "timestamp"]
    with pq.ParquetWriter(
        path, first.schema, compression="zstd", use_dictionary=plain, column_encoding=timed
    ) as writer:
        writer.write_table(first)
        for frame in frames:
            writer.write_table(frame.to_arrow())
