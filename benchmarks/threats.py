"""Synthetic logs with sources and times: honest traffic of many shapes, to which a farm or a raid can be added."""

from dataclasses import dataclass

import numpy as np
import polars as pl

START, HOUR, DAY = 1_772_409_600, 3600, 86_400
FARM = [f"203.0.113.{n}" for n in range(1, 6)]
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

    @staticmethod
    def drawn(seed: int, rows: tuple[int, ...] = (50_000, 100_000, 200_000)) -> "Traffic":
        rng = np.random.default_rng([seed, 0])
        rates = rng.choice([0.01, 0.03, 0.08]) * np.sort(rng.uniform(0.6, 1.5, rng.choice([2, 3, 6, 10])))
        days = int(rng.choice([2, 7, 14, 30]))
        return Traffic(seed, rates, int(rng.choice(rows)), days, rng.random() < 0.4, rng.random() < 0.75)

    def honest(self) -> pl.DataFrame:
        rng, arms, users = np.random.default_rng([self.seed, 1]), len(self.rates), self.rows // 4
        activity = 1 + rng.pareto(2.0, users)
        user = rng.choice(users, self.rows, p=activity / activity.sum())
        large = np.array([0.15, 0.08, 0.05, 0.02, 0.01, 0.01, 0.005, 0.005])
        network = np.searchsorted(large.cumsum(), rng.random(users))
        address = np.where(network < len(large), network, len(large) + rng.integers(users, size=users))
        keenness = rng.gamma(1.5, 1 / 1.5, users) * np.append(rng.lognormal(0, 0.4, len(large)), 1)[network]
        busy = 1 + 0.8 * np.sin(2 * np.pi * np.arange(24 * self.days) / 24)
        time = HOUR * rng.choice(len(busy), self.rows, p=busy / busy.sum()) + rng.integers(HOUR, size=self.rows)
        in_session = rng.random(self.rows) < 0.5
        session = rng.integers(self.days * DAY - HOUR, size=users)[user] + rng.integers(HOUR, size=self.rows)
        time = np.where(in_session, session, time)
        arm = rng.integers(arms, size=users)[user] if self.sticky else rng.integers(arms, size=self.rows)
        hour = 2 * np.pi * time / DAY
        swing = rng.lognormal(0, 0.25, self.days)[time // DAY] * (1 + 0.4 * np.cos(hour))
        own = 1 + 0.15 * np.sin(hour + rng.uniform(0, 2 * np.pi, arms)[arm])
        click = rng.random(self.rows) < self.rates[arm] * keenness[user] * swing * own
        frame = pl.DataFrame({"timestamp": START + time, "user_id": user, "ip": address[user], "arm": arm})
        return frame.with_columns(ip=pl.format("honest-{}", "ip"), click=click)

    def _bots(self, time: np.ndarray, ips: list[str], rng: np.random.Generator, *, promote: bool) -> pl.DataFrame:
        """Each visit has a new id. They click only on the worst arm, or else view the best and never click."""
        visits, best = len(time), len(self.rates) - 1
        arm = rng.integers(best + 1, size=visits) if promote else np.full(visits, best)
        columns = {"timestamp": time, "user_id": -1 - np.arange(visits), "ip": rng.choice(ips, visits), "arm": arm}
        return pl.DataFrame(columns | {"click": arm == 0})

    def _log(self, *parts: pl.DataFrame) -> pl.DataFrame:
        log = pl.concat(parts).sample(fraction=1, shuffle=True, seed=self.seed).sort("timestamp", maintain_order=True)
        return log if self.has_users else log.drop("user_id")

    def clean(self) -> pl.DataFrame:
        return self._log(self.honest())

    def with_a_farm(self, *, promote: bool = True) -> pl.DataFrame:
        """Five addresses, throughout. If they promote, they make 16% of the clicks."""
        rng, honest = np.random.default_rng([self.seed, 2]), self.honest()
        visits = int(honest["click"].sum() * _FARM_SHARE / (1 - _FARM_SHARE) * len(self.rates))
        time = START + rng.integers(self.days * DAY, size=visits if promote else self.rows // 10)
        return self._log(honest, self._bots(time, FARM, rng, promote=promote))

    @property
    def raid_start(self) -> int:
        return START + int(np.random.default_rng([self.seed, 3]).integers(self.days * DAY - RAID_HOURS * HOUR))

    def with_a_raid(self, share: float, *, promote: bool = True) -> pl.DataFrame:
        """From ever-new addresses. If it promotes, it makes this share of the clicks; if not, of the rows."""
        rng, honest = np.random.default_rng([self.seed, 4]), self.honest()
        visits = int(share / (1 - share) * (honest["click"].sum() * len(self.rates) if promote else self.rows))
        time = self.raid_start + rng.integers(RAID_HOURS * HOUR, size=visits)
        return self._log(honest, self._bots(time, [f"raid-{n}" for n in range(10 * visits)], rng, promote=promote))
