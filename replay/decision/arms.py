"""The arms that a deployment would have, compared by their logged rates and intervals."""

import math
from statistics import NormalDist
from typing import NamedTuple

from replay.engine.world import CLICKS_AN_ARM
from replay.records.base import Range
from replay.records.findings import Study

ALPHA, _POWER = 0.05, 0.8
_NORMAL = NormalDist()
Z = _NORMAL.inv_cdf(1 - ALPHA / 2)


class Rate(NamedTuple):
    name: str
    value: float
    error: float
    """The standard error."""
    rows: int

    def lead_over(self, other: "Rate") -> float:
        """In standard errors."""
        gap, error = self.value - other.value, math.hypot(self.error, other.error)
        return gap / error if error else math.copysign(math.inf, gap) if gap else 0.0


def standard_error(interval: Range) -> float:
    return ((interval.high or 0) - (interval.low or 0)) / (2 * Z)


def rates_of(study: Study, daily_errors: dict[str, float] | None = None) -> list[Rate]:
    """Best first. Their errors are those of chance, with any that daily swings add."""
    kept, added = set(study.forecast.arms) if study.forecast else None, daily_errors or {}
    return [
        Rate(arm.name, arm.rate, math.hypot(standard_error(arm.range), added.get(arm.name, 0)), arm.rows or 0)
        for arm in study.log.best_first
        if arm.rate is not None and (kept is None or arm.name in kept)
    ]


def chance_best(rates: list[Rate]) -> float:
    """A lower bound on the chance that the first is the best, by Bonferroni."""
    return max(1 - sum(_NORMAL.cdf(-rates[0].lead_over(other)) for other in rates[1:]), 1 / len(rates))


def threshold(arms: int) -> float:
    """The critical value for the largest of the arms' z-scores, by Bonferroni. Two arms give only one score."""
    return _NORMAL.inv_cdf(1 - ALPHA / 2 / (1 if arms <= 2 else arms))


def scores(rates: list[Rate]) -> list[float]:
    """The standard errors by which each rate is off the precision-weighted mean of the others."""
    if len(rates) < 2 or not all(rate.error for rate in rates):
        return [math.inf if len({rate.value for rate in rates}) > 1 else 0.0]
    weights = [rate.error**-2 for rate in rates]
    total = math.fsum(weights)
    mean = math.fsum(weight * rate.value for weight, rate in zip(weights, rates, strict=True)) / total
    return [
        abs(rate.value - mean) / math.sqrt(1 / weight - 1 / total)
        for weight, rate in zip(weights, rates, strict=True)
        if weight < 0.999999 * total
    ]


def differ(rates: list[Rate]) -> bool:
    """Test whether the rates differ beyond their errors.

    The forecast cannot answer this: its prior lets the arms differ, so at a long horizon a bandit gains in every draw.
    """
    return max(scores(rates)) > threshold(len(rates))


def are_too_thin(study: Study) -> bool:
    """Whether the log has too little to rank anything. A reliable forecast makes up for a replay with few clicks."""
    has_forecast = study.deploy and study.deploy.on_forecast and study.forecast and study.forecast.reliable
    has_clicks = (study.log.clicks or 0) >= CLICKS_AN_ARM * len(study.log.arms)
    return study.too_few == "users" or (study.too_few == "clicks" and not (has_forecast and has_clicks))


def _growth(score: float, needed: float) -> float:
    """The factor on the traffic that gives a z-score 80% power to pass the one needed."""
    return ((needed + _NORMAL.inv_cdf(_POWER)) / score) ** 2 if score else math.inf


def more_traffic(study: Study, rates: list[Rate], *, for_the_best: bool) -> float | None:
    """The further traffic, in multiples of the log, to show that the arms differ, and if asked which is the best.

    That is at least as much again as the log has, even where the arms are already close to significance.
    """
    if len(rates) < 2 or not study.log.clicks:
        return None
    to_differ = _growth(max(scores(rates)), threshold(len(rates)))
    to_lead = _growth(rates[0].lead_over(rates[1]), Z) if for_the_best else 0
    for_clicks = CLICKS_AN_ARM * len(rates) / study.log.clicks if are_too_thin(study) else 0
    return max(to_differ, to_lead, for_clicks, 2) - 1
