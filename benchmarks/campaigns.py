"""Synthetic campaigns, whose ads arrive, run for a while and retire. Nothing here uses the product.

python -m benchmarks.campaigns sample_logs/campaign.csv
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

Split = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""From the impressions and clicks so far, by day and ad, and the ads on offer: their shares of the next day."""

_THEMES = ("boots", "coats", "gloves", "scarves", "socks", "hats")
_FORMS = ("photo", "video", "quote", "offer", "story")


@dataclass(frozen=True)
class Campaign:
    """Arrays are by day and ad. An ad's rate is 0 on the days when it is not on offer."""

    at_once: int = 6
    life: float = 18
    """The mean days for which an ad runs. Another then takes its place."""
    spread: float = 0.35
    swing: float = 0.15
    """The standard deviations of the logarithm of a rate: between ads, and for one ad from day to day."""
    rate: float = 0.025
    a_day: int = 10_000

    def rates(self, days: int, rng: np.random.Generator) -> np.ndarray:
        stays = []
        for _ in range(self.at_once):
            start = -rng.uniform(0, self.life)
            while start < days:
                stays.append((start, start := start + 2 + rng.gamma(3, (self.life - 2) / 3)))
        starts, ends = np.array(sorted(stays)).T
        day = np.arange(days)[:, None]
        offered = (starts <= day) & (day < ends)
        noise = rng.normal(0, self.swing / 2**0.5, (days + 1, len(starts)))
        level = rng.normal(0, self.spread, len(starts)) + noise[1:] + noise[:-1] - 0.1 * (day % 7 >= 5)
        return (offered * self.rate * np.exp(level))[:, offered.any(axis=0)]

    def served(self, rates: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Impressions and clicks under a platform's split, which is uneven, wanders, and ignores the rates."""
        budget = (rates > 0) * np.exp(rng.normal(0, 0.5, rates.shape[1]) + rng.normal(0, 0.15, rates.shape))
        shown = rng.multinomial(self.a_day, budget / budget.sum(axis=1, keepdims=True))
        return shown, rng.binomial(shown, rates)

    def followed(
        self, split: Split, shown: np.ndarray, clicks: np.ndarray, ahead: np.ndarray, rng: np.random.Generator
    ) -> float:
        """The clicks expected from serving `split` on each of the days ahead, after the log so far."""
        earned = 0.0
        for rates in ahead:
            offered, today = np.flatnonzero(rates), np.zeros(len(rates), int)
            shares = split(shown, clicks, offered)
            today[offered] = rng.multinomial(self.a_day, shares / shares.sum())
            shown, clicks = np.vstack([shown, today]), np.vstack([clicks, rng.binomial(today, rates)])
            earned += float(today @ rates)
        return earned


def by_sampling(shown: np.ndarray, clicks: np.ndarray, offered: np.ndarray) -> np.ndarray:
    """A reference policy: Thompson sampling from Gamma laws, with a half-life of 7 days and a prior spread of 0.4."""
    age = 2 ** (-np.arange(len(shown))[::-1] / 7)
    known = clicks.sum(axis=0) >= min(10, clicks.sum(axis=0).max())
    usual, shape = np.mean(clicks.sum(axis=0)[known] / shown.sum(axis=0)[known]), 0.4**-2
    rng, size = np.random.default_rng(len(shown)), (1000, len(offered))
    draws = rng.gamma(shape + age @ clicks[:, offered], 1 / (shape / usual + age @ shown[:, offered]), size)
    return np.bincount(draws.argmax(axis=1), minlength=len(offered)) / len(draws)


def names_of(ads: Sequence[int] | np.ndarray) -> list[str]:
    themes, forms = len(_THEMES), len(_FORMS)
    names = [f"{_THEMES[ad % themes]}-{_FORMS[ad % forms]}" for ad in ads]
    return [
        name + f"-{ad // (themes * forms) + 1}" * (ad >= themes * forms)
        for name, ad in zip(names, map(int, ads), strict=True)
    ]


def report(shown: np.ndarray, clicks: np.ndarray) -> pl.DataFrame:
    """A row for each day and ad that ran, as an ad platform exports them."""
    day, ad = np.nonzero(shown)
    dates = np.datetime64("2026-03-02") + day
    return pl.DataFrame({"date": dates, "ad": names_of(ad), "impressions": shown[day, ad], "clicks": clicks[day, ad]})


if __name__ == "__main__":
    random = np.random.default_rng(6)
    report(*Campaign().served(Campaign().rates(42, random), random)).write_csv(sys.argv[1])
