"""What fraud did to this log: the leader with and without the suspects, and what the remaining lead rests on."""

import math

import numpy as np
from msgspec import structs

from replay.decision.action import as_on_real_logs
from replay.engine.world import LoggedArms
from replay.forecast import lead
from replay.forecast.rates import Rates, estimate
from replay.records.base import Range, number, rounded
from replay.records.log import Fraud, LogSummary, Margin
from replay.runs.deployment import Deployment
from replay.stats.estimate import Floats, Z
from replay.stats.maximum import ranking_scores
from replay.study.audit import one_visit_lead
from replay.study.describe import describe
from replay.summary.cleaning import Cleaning


def _best_first(rate: Floats, variance: Floats) -> list[int]:
    """Places in the arrays. A rate that rests on few rows counts for little."""
    return list(np.argsort(-ranking_scores(rate, variance), kind="stable").tolist())


def _leader_with_all_rows(world: LoggedArms) -> str:
    """As a dashboard has it, which takes every row for independent however few users made them."""
    logged, found = world.summary.rates, estimate(world.summary)
    rate, rows = found.rate + logged.flagged_rate[found.arms], found.effective_rows
    by_row = (logged.reward_variance + logged.flagged_rate)[found.arms] / rows + rows**-2.0
    return logged.arms[found.arms[_best_first(rate, by_row)[0]]]


def _loss(world: LoggedArms, found: Rates, best: int, followed: str, deployment: Deployment) -> Range | None:
    """Of showing another arm than the best. The interval is made as that of the gain of showing the best."""
    names = [world.setting.arms[arm] for arm in found.arms]
    if followed not in names or followed == names[best] or world.arms_change:
        return None
    pair, by_day = [best, names.index(followed)], lead.by_day(world.summary, found, deployment.pace.a_day)[0]
    margin = Z * math.sqrt((found.cautious_variance + (by_day.variance if by_day else 0))[pair].sum())
    gap = float(found.rate[pair[0]] - found.rate[pair[1]])
    clicks = deployment.horizon * world.summary.reading.units.scale * world.slots.first_effect
    return as_on_real_logs(Range(gap, gap - margin, gap + margin).scaled(clicks))


def _with_all_rows(world: LoggedArms, described: LogSummary, cleaning: Cleaning, horizon: int) -> Fraud:
    reading, zero = world.summary.reading, -world.offset
    excess = reading.units.scale * sum(max(burst.excess, 0) for burst in cleaning.bursts)
    rows = cleaning.rows + cleaning.burst_rows
    clicks = reading.units.total(cleaning.reward, cleaning.rows) + excess + zero * cleaning.burst_rows
    whole = reading.units.total(cleaning.whole_reward, reading.rows) - zero * reading.rows
    added = reading.units.scale * world.slots.first_effect * world.summary.rates.flagged_rate
    return Fraud(
        rows=rows,
        clicks=rounded(clicks),
        best_with=_leader_with_all_rows(world),
        best_without=None,
        share=number((clicks - zero * rows) / whole) if whole > 0 else None,
        users=len(cleaning.suspects.users),
        sources=len(cleaning.suspects.sources),
        bursts=len(cleaning.bursts),
        labelled_rows=cleaning.labelled_rows,
        horizon=horizon,
        rates_with={
            arm.name: rounded(arm.rate + more)
            for arm, more in zip(described.arms, added.tolist(), strict=True)
            if arm.rate is not None
        },
    )


def _margin(world: LoggedArms, found: Rates, order: list[int]) -> Margin | None:
    if len(order) < 2 or not found.rate[order[0]] > found.rate[order[1]]:
        return None
    (leader, rival), logged = (found.arms[place] for place in order[:2]), world.summary.rates
    clicks = logged.clicks[leader] * (1 - found.rate[order[1]] / found.rate[order[0]])
    return Margin(logged.arms[leader], logged.arms[rival], rounded(world.summary.reading.units.scale * clicks))


def describe_with_fraud(logged: LoggedArms, cleaned: LoggedArms | None, deployment: Deployment) -> LogSummary:
    """The log as it stands, with what its suspects did to it. `deployment` is that of the log without them."""
    described, real, fraud = describe(logged), cleaned or logged, None
    order = _best_first((found := estimate(real.summary)).rate, found.variance)
    if cleaning := logged.summary.cleaning:
        fraud = _with_all_rows(logged, described, cleaning, deployment.horizon)
    if fraud and cleaned:
        without = describe(cleaned)
        fraud = structs.replace(fraud, arms_without=without.arms, best_page_without=without.best_page)
        if cleaned.summary.rates.rewarded:
            loss = _loss(cleaned, found, order[0], fraud.best_with, deployment)
            fraud = structs.replace(fraud, best_without=cleaned.setting.arms[found.arms[order[0]]], loss=loss)
    summary, best_first = real.summary, [found.arms[place] for place in order]
    one_visit = one_visit_lead(summary.users, summary.rates.arms, best_first, summary.reading.units)
    return structs.replace(described, fraud=fraud, margin=_margin(real, found, order), one_visit_lead=one_visit)
