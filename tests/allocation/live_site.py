"""A synthetic live site, written without the code under test. It serves the weights that it is given, and logs."""

import numpy as np
import polars as pl

import replay

MIDNIGHT = 1_767_225_600
"""2026-01-01, in seconds."""
DAY = 86_400


class Site:
    def __init__(self, rates, seed=0):
        self.rates, self.rng, self.days, self.visitors = dict(rates), np.random.default_rng(seed), [], 0
        self.lost = self.gained = 0.0
        """Expected real clicks, against the best arm and against an equal split."""

    @property
    def log(self):
        return pl.concat(self.days)

    def _visits(self, day, weights, count, users, hours):
        shares = np.array(list(weights.values())) / sum(weights.values())
        arm = self.rng.choice(len(shares), count, p=shares)
        seconds = np.sort(self.rng.integers(hours[0] * 3600, hours[1] * 3600, count))
        if users is None:
            users, self.visitors = self.visitors + np.arange(count), self.visitors + count
        columns = {"arm": pl.Series(list(weights)).gather(arm), "timestamp": MIDNIGHT + day * DAY + seconds}
        return arm, pl.DataFrame(columns | {"propensity": shares[arm], "user_id": users})

    def serve(self, day, weights, count, *, hours=(0, 24), level=1.0):
        """Honest visits, each by a new user."""
        arm, rows = self._visits(day, weights, count, None, hours)
        rates = level * np.array([self.rates[name] for name in weights])
        self.lost += float((rates.max() - rates[arm]).sum())
        self.gained += float((rates[arm] - rates.mean()).sum())
        self.days.append(rows.with_columns(click=self.rng.random(count) < rates[arm]))

    def attack(self, day, weights, count, *, ids=None, aim="promote"):
        """Bots click only on the worst arm, or else leave nothing but unclicked views of the best."""
        users = None if ids is None else -1 - self.rng.permutation(count) % ids
        _, rows = self._visits(day, weights, count, users, (0, 24))
        worst, best = min(self.rates, key=self.rates.get), max(self.rates, key=self.rates.get)
        rows = rows.with_columns(click=pl.col("arm") == worst)
        self.days.append(rows if aim == "promote" else rows.filter(pl.col("arm") == best))

    def ask(self, policy, without=("propensity", "user_id"), **options):
        log = self.log.drop(without) if self.days else pl.DataFrame({"arm": [], "click": []})
        options = {"offer": list(self.rates)} | options
        return replay.allocate(log, policies=[policy], **options).to_dict()

    def weights(self, policy, **options):
        return self.ask(policy, **options)["allocation"]["weights"]

    def follow(self, policy, traffic, **options):
        """A day for each number of visits."""
        for day, count in enumerate(traffic):
            self.serve(day, self.weights(policy, **options), count)
        return self
