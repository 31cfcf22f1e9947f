"""Synthetic logs with sources and times: honest traffic of many shapes, to which a farm or a raid can be added."""

from dataclasses import dataclass

import numpy as np
import polars as pl

START, HOUR, DAY = 1_772_409_600, 3600, 86_400
FARM = [f"bot-{n}" for n in range(5)]
_FARM_SHARE, RAID_HOURS = 0.16, 3


@dataclass(frozen=True)
class Traffic:
    """Rates swing from day to day and with the hour, for all arms alike. Each arm also has a mild daily pattern of its
    own. Three carriers and five offices, which differ in how readily they click, hold a third of the users."""

    seed: int
    rates: np.ndarray
    rows: int
    days: int
    sticky: bool
    """Users keep their arm."""
    has_users: bool
    """The log names them."""
    held_out: bool = False
    """A shape that the audit was not developed on: an uneven split, arms that drift apart, log-normal users, and
    weekends."""

    @staticmethod
    def drawn(seed: int, rows: tuple[int, ...] = (50_000, 100_000, 200_000)) -> "Traffic":
        rng = np.random.default_rng([seed, 0])
        rates = rng.choice([0.01, 0.03, 0.08]) * np.sort(rng.uniform(0.6, 1.5, rng.choice([2, 3, 6, 10])))
        days = int(rng.choice([2, 7, 14, 30]))
        return Traffic(seed, rates, int(rng.choice(rows)), days, rng.random() < 0.4, rng.random() < 0.75)

    @staticmethod
    def drawn_held_out(seed: int) -> "Traffic":
        rng = np.random.default_rng([seed, 5])
        rates = rng.choice([0.015, 0.05]) * np.sort(rng.uniform(0.5, 1.5, rng.choice([2, 4, 5, 20])))
        rows, days = int(rng.choice([70_000, 150_000])), int(rng.choice([1, 3, 10, 21]))
        return Traffic(seed, rates, rows, days, rng.random() < 0.4, rng.random() < 0.75, held_out=True)

    @property
    def split(self) -> np.ndarray:
        weights = np.linspace(1, 3 if self.held_out else 1, len(self.rates))
        return weights / weights.sum()

    def _arms(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.choice(len(self.rates), count, p=self.split)

    def honest(self) -> pl.DataFrame:
        rng, arms, users = np.random.default_rng([self.seed, 1]), len(self.rates), self.rows // 4
        activity = 1 + rng.pareto(2.0, users)
        user = rng.choice(users, self.rows, p=activity / activity.sum())
        large = np.array([0.15, 0.08, 0.05, 0.02, 0.01, 0.01, 0.005, 0.005])
        network = np.searchsorted(large.cumsum(), rng.random(users))
        address = np.where(network < len(large), network, len(large) + rng.integers(users, size=users))
        keenness = rng.lognormal(-0.245, 0.7, users) if self.held_out else rng.gamma(1.5, 1 / 1.5, users)
        keenness *= np.append(rng.lognormal(0, 0.4, len(large)), 1)[network]
        busy = 1 + 0.8 * np.sin(2 * np.pi * np.arange(24 * self.days) / 24)
        time = HOUR * rng.choice(len(busy), self.rows, p=busy / busy.sum()) + rng.integers(HOUR, size=self.rows)
        in_session = rng.random(self.rows) < 0.5
        session = rng.integers(self.days * DAY - HOUR, size=users)[user] + rng.integers(HOUR, size=self.rows)
        time = np.where(in_session, session, time)
        arm = self._arms(rng, users)[user] if self.sticky else self._arms(rng, self.rows)
        hour = 2 * np.pi * time / DAY
        swing = rng.lognormal(0, 0.25, self.days)[time // DAY] * (1 + 0.4 * np.cos(hour))
        own = 1 + 0.15 * np.sin(hour + rng.uniform(0, 2 * np.pi, arms)[arm])
        if self.held_out:
            swing *= np.where(time // DAY % 7 >= 5, 1.6, 1)
            own *= 1 + rng.uniform(-0.5, 0.5, arms)[arm] * (time / (self.days * DAY) - 0.5)
        click = rng.random(self.rows) < self.rates[arm] * keenness[user] * swing * own
        frame = pl.DataFrame({"timestamp": START + time, "user_id": user, "ip": address[user], "arm": arm})
        return frame.with_columns(ip=pl.format("honest-{}", "ip"), click=click)

    def _bots(self, time: np.ndarray, addresses: int, rng: np.random.Generator, *, promote: bool) -> pl.DataFrame:
        """Each visit has a new id. They click only on the worst arm, or else view the best and never click."""
        visits, best = len(time), len(self.rates) - 1
        arm = self._arms(rng, visits) if promote else np.full(visits, best)
        ip = "bot-" + pl.Series(rng.integers(addresses, size=visits)).cast(pl.String)
        columns = {"timestamp": time, "user_id": -1 - np.arange(visits), "ip": ip, "arm": arm}
        return pl.DataFrame(columns | {"click": arm == 0})

    def _log(self, *parts: pl.DataFrame) -> pl.DataFrame:
        log = pl.concat(parts).sample(fraction=1, shuffle=True, seed=self.seed).sort("timestamp", maintain_order=True)
        log = log.with_columns(propensity=self.split[log["arm"].to_numpy()])
        return log if self.has_users else log.drop("user_id")

    def clean(self) -> pl.DataFrame:
        return self._log(self.honest())

    def with_a_farm(self, *, promote: bool = True) -> pl.DataFrame:
        """Five addresses, throughout. If they promote, they make 16% of the clicks."""
        rng, honest = np.random.default_rng([self.seed, 2]), self.honest()
        visits = int(honest["click"].sum() * _FARM_SHARE / (1 - _FARM_SHARE) / self.split[0])
        time = START + rng.integers(self.days * DAY, size=visits if promote else self.rows // 10)
        return self._log(honest, self._bots(time, len(FARM), rng, promote=promote))

    @property
    def raid_start(self) -> int:
        return START + int(np.random.default_rng([self.seed, 3]).integers(self.days * DAY - RAID_HOURS * HOUR))

    def with_a_raid(self, share: float, *, promote: bool = True) -> pl.DataFrame:
        """From ever-new addresses. If it promotes, it makes this share of the clicks; if not, of the rows."""
        rng, honest = np.random.default_rng([self.seed, 4]), self.honest()
        visits = int(share / (1 - share) * (honest["click"].sum() / self.split[0] if promote else self.rows))
        time = self.raid_start + rng.integers(RAID_HOURS * HOUR, size=visits)
        return self._log(honest, self._bots(time, 10**9, rng, promote=promote))
