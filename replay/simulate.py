"""Synthetic logs with known truth."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from adapters.atomic import atomic_write
from adapters.durations import DAY
from replay import streams
from replay.attacks.spec import AttackSpec, parse_attack
from replay.errors import UsageError
from replay.progress import Advance, unwatched

_CHUNK = 1 << 20
_START, _MILLISECONDS_A_ROW = np.datetime64("2026-01-01", "ms"), 250
_ID_STEP, _IDS = 2_654_435_761, 2**32
"""User n gets the id n times this odd number, modulo 2^32, so that ids are distinct and give nothing away."""
_ACTIVITY = 1.5
"""A row's user is a uniform number to this power, which gives visits a Pareto tail of index 3."""
_CELLS = 1 << 22
"""Pages times items, in one frame."""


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
    """Further users, whose visits are among the `rows`."""
    bot_visits: float = 0
    """Of each bot, a day."""
    new_ids: bool = False
    """Each visit of a bot comes under a new id."""
    bot_days: float | None = None
    """How long the bots stay. By default, to the end."""
    attack: AttackSpec = field(default_factory=lambda: parse_attack("promote"))
    """The bots' aim and start. To promote, they click exactly when they are shown the target. To suppress, they never
    click, and only their views of the target are logged."""

    @property
    def propensities(self) -> NDArray[np.float64]:
        weights = np.linspace(self.skew, 1, len(self.rates))
        return np.asarray(weights / weights.sum())

    @property
    def arms(self) -> list[str]:
        return list(self.names) or [str(arm) for arm in range(len(self.rates))]

    @property
    def target(self) -> int:
        worst_first = np.argsort(self.rates, kind="stable").tolist()
        return self.attack.aim(self.arms, worst_first[::-1]) or 0

    @property
    def _bot_window(self) -> tuple[float, float]:
        """When the bots come and go, as shares of the log's length."""
        stay = 1 if self.bot_days is None else self.bot_days * DAY * 1000 / (self._milliseconds_a_row * self.rows)
        return self.attack.begin, min(self.attack.begin + stay, 1)

    @property
    def _bot_rows(self) -> tuple[float, float]:
        """The rows between which they are there. Honest rows come at an even pace, so a raid crowds its hours."""
        (begin, end), share = self._bot_window, self.bot_share
        return self.rows * (1 - share) * begin, self.rows * (1 - (1 - share) * (1 - end))

    @property
    def bot_share(self) -> float:
        """Of the rows."""
        (begin, end), sees_all = self._bot_window, self.attack.name == "promote" or (self.sticky and not self.new_ids)
        logged = self.bots * self.bot_visits * (1 if sees_all else float(self.propensities[self.target]))
        return logged * (end - begin) * self._milliseconds_a_row / (1000 * DAY)

    @property
    def bot_ids(self) -> list[str]:
        """Of the bots that keep theirs."""
        return _ids(self.users + np.arange(self._lasting_bots)).to_list()

    @property
    def _lasting_bots(self) -> int:
        return 0 if self.new_ids else self.bots

    @property
    def _milliseconds_a_row(self) -> float:
        return _MILLISECONDS_A_ROW if self.days is None else self.days * DAY * 1000 / self.rows

    def _draw_arms(self, rng: np.random.Generator, count: int) -> NDArray[np.int32]:
        return np.searchsorted(np.cumsum(self.propensities)[:-1], rng.random(count), "right").astype(np.int32)

    def _population(self, rng: np.random.Generator) -> tuple[NDArray[np.float32], NDArray[np.int32]]:
        """By user, bots last: a factor on the arms' rates, with mean 1 and about as large a spread; and an arm."""
        top, everyone = max(self.rates), self.users + self._lasting_bots
        keenness = rng.beta(1, 1 / top - 1, everyone) / top if 0 < top < 1 else np.ones(everyone)
        kept = self._draw_arms(rng, everyone if self.sticky else 0)
        kept[self.users :] = self.target
        return keenness.astype(np.float32), kept

    def _draw_users(self, rng: np.random.Generator, row: NDArray[np.int64]) -> NDArray[np.int64]:
        user = (self.users * rng.random(len(row)) ** _ACTIVITY).astype(np.int64)
        if self.bots:
            low, high = self._bot_rows
            is_bot = (rng.random(len(row)) * (high - low) < self.bot_share * self.rows) & (low <= row) & (row < high)
            user[is_bot] = self.users + (row[is_bot] if self.new_ids else rng.integers(self.bots, size=is_bot.sum()))
        return user

    def _arms_of(self, user: NDArray[np.int64], kept: NDArray[np.int32], rng: np.random.Generator) -> NDArray[np.int32]:
        arm = kept.take(user, mode="clip") if self.sticky else self._draw_arms(rng, len(user))
        is_bot = user >= self.users
        if self.attack.name == "suppress":
            arm[is_bot] = self.target
        elif self.sticky and self.new_ids:
            arm[is_bot] = self._draw_arms(rng, int(is_bot.sum()))
        return arm

    def _times(self, row: NDArray[np.int64]) -> NDArray[np.datetime64]:
        place: NDArray[Any] = row
        if self.bots and self._bot_window != (0, 1):
            place = self.rows * np.interp(row, (0, *self._bot_rows, self.rows), (0, *self._bot_window, 1))
        return np.asarray(_START + (self._milliseconds_a_row * place).astype(np.int64))

    def frames(self) -> Iterator[pl.DataFrame]:
        rng, rates = streams.generator(self.seed, "simulate"), np.array(self.rates)
        crowd = streams.generator(self.seed, "simulate users")
        keenness, kept = self._population(crowd)
        for first in range(0, self.rows, _CHUNK):
            count = min(_CHUNK, self.rows - first)
            row = np.arange(first, first + count)
            user = self._draw_users(crowd, row) if self.users else None
            arm = self._draw_arms(rng, count) if user is None else self._arms_of(user, kept, rng)
            segment = rng.integers(self.segments, size=count) if self.segments > 1 else np.zeros(count, np.int64)
            chance = rates[(arm + segment) % len(rates)]
            columns: dict[str, Any] = {}
            if user is not None:
                fake = (arm == self.target) & (self.attack.name == "promote")
                chance = np.where(user < self.users, chance * keenness.take(user, mode="clip"), fake)
                columns["user_id"] = _ids(user)
            columns |= {
                "arm": pl.Series(self.names).gather(arm) if self.names else arm,
                "click": (rng.random(count) < chance).astype(np.int8),
                "propensity": self.propensities[arm],
            }
            if self.times:
                columns = {"timestamp": self._times(row), **columns}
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
    rising = {name: "DELTA_BINARY_PACKED" for name in ("timestamp", "page_id") if name in first.column_names}
    plain = [name for name in first.column_names if name not in rising]
    with pq.ParquetWriter(
        path, first.schema, compression="zstd", use_dictionary=plain, column_encoding=rising or None
    ) as writer:
        writer.write_table(first)
        for frame in frames:
            writer.write_table(frame.to_arrow())


@dataclass(frozen=True)
class SyntheticPages(Synthetic):
    """A row is clicked at its item's rate times its slot's effect. With a `skew`, a ranker wrote the log: it shows the
    first items in their order, except on a share 1 / skew of the pages, which are random."""

    effects: tuple[float, ...] = (1.0,)

    def __post_init__(self) -> None:
        if self.users or self.segments > 1:
            raise UsageError("--effects cannot go with --users or --segments. Leave one of them out.")
        if (slots := len(self.effects)) > len(self.rates):
            raise UsageError(f"--effects names {slots} slots, and --rates has too few items to fill them. Add some.")
        if self.rows % slots:
            whole = self.rows + -self.rows % slots
            raise UsageError(f"--rows {self.rows:,} makes no whole number of pages of {slots} slots. Give {whole}.")

    def frames(self) -> Iterator[pl.DataFrame]:
        rng, items, slots = streams.generator(self.seed, "simulate pages"), len(self.rates), len(self.effects)
        pages, step = self.rows // slots, max(_CELLS // items, 1)
        propensity = 1 / self.skew / items + (1 - 1 / self.skew) * np.eye(items, slots)
        for first in range(0, pages, step):
            page = np.arange(first, min(first + step, pages))
            shown = np.argsort(rng.random((len(page), items)))[:, :slots].astype(np.int32)
            shown[rng.random(len(page)) * self.skew >= 1] = range(slots)
            arm, slot = shown.ravel(), np.tile(np.arange(slots, dtype=np.int32), len(page))
            yield pl.DataFrame(
                {
                    "timestamp": self._times(page.repeat(slots) * slots),
                    "page_id": page.repeat(slots) + 1,
                    "position": slot + 1,
                    "arm": pl.Series(self.names).gather(arm) if self.names else arm,
                    "click": (rng.random(len(arm)) < np.outer(self.rates, self.effects)[arm, slot]).astype(np.int8),
                    "propensity": propensity[arm, slot],
                }
            )
