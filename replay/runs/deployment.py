"""Durations, turned into rounds for a replay and into impressions for a forecast."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from adapters import Log
from adapters.durations import Duration, parse_duration
from replay.engine.plan import Clock, Plan
from replay.errors import UsageError
from replay.options import Options, flag
from replay.summary.build import Summary

_SLICES = 8
"""Of the longest wait for a reward, to count the rows of its busiest stretch in."""


def duration_of(value: int | str | None) -> Duration | None:
    return parse_duration(value) if isinstance(value, str) else None


def log_rows_a_day(summary: Summary | None) -> float | None:
    return summary.rows / summary.days if summary and summary.days else None


def impressions_a_day(options: Options, summary: Summary | None) -> float | None:
    """Those of the deployment."""
    return options.traffic or log_rows_a_day(summary)


def rounds_a_day(options: Options, summary: Summary | None) -> float | None:
    """Those of a replay, which follows the log's own clock if it has one."""
    rows = log_rows_a_day(summary) or options.traffic
    return rows * summary.accept_rate if rows and summary else rows


def no_clock(what: str) -> UsageError:
    return UsageError(
        f"{what}, but this traffic has no dates to count days by. Give the impressions a day with --traffic, or name "
        "the log's time column with --time."
    )


def in_rounds(options: Options, name: str, a_day: float | None) -> int:
    """An option that is a number or a duration; 0 if it is not set."""
    value = getattr(options, name)
    if not (duration := duration_of(value)):
        return int(value or 0)
    if a_day is None:
        raise no_clock(f"{flag(name)} is {duration}")
    return round(duration.days * a_day)


def at_mean_pace(plan: Plan, options: Options, a_day: float | None) -> Plan:
    """The plan with the options' cadence, as if every day had this many rounds."""
    every = max(in_rounds(options, "update_every", a_day), 1)
    return replace(plan, delay=in_rounds(options, "delay", a_day), update_every=every, clock=None)


def by_the_logs_clock(plan: Plan, options: Options, log: Log, summary: Summary) -> Plan:
    """The plan is left at its mean pace where the rows are shuffled, or their times are coarser than a duration."""
    durations = duration_of(options.update_every), duration_of(options.delay)
    period, lag = (max(round(duration.seconds * 1e6), 1) if duration else 0 for duration in durations)
    if not (period or lag) or summary.days is None or "random" in summary.reorderings:
        return plan
    width = max((period + lag) // _SLICES, round(summary.days * 86_400 / 10))  # a million slices at most, or so
    start, tick, rows = None, 0, Counter[int]()
    for batch in log.batches(time=True):
        assert batch.time is not None
        start = int(batch.time[0]) if start is None else start
        tick = int(np.gcd.reduce(batch.time - start, initial=tick))
        slices, counts = np.unique((batch.time - start) // max(width, 1), return_counts=True)
        rows.update(dict(zip(slices.tolist(), counts.tolist(), strict=True)))
    if start is None or tick > min(span for span in (period, lag) if span):
        return plan
    slices, total = np.array(list(rows)), np.cumsum([0, *rows.values()])
    busiest = (total[np.searchsorted(slices, slices + _SLICES + 2, "right")] - total[:-1]).max()
    waiting = busiest * float(summary.sampling.accept.max())
    clock = Clock(start, period, lag, most_waiting=math.ceil(1.2 * waiting + 8 * math.sqrt(waiting) + 16))
    return replace(plan, clock=clock, update_every=1 if period else plan.update_every, delay=0 if lag else plan.delay)
