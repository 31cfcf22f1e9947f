"""How many rounds a replay gets from a log's rows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adapters import Note
from replay.summary.first_pass import FirstPass
from replay.summary.moments import ROWS, W
from replay.summary.ranked import Pages
from replay.summary.rows import Floats
from replay.summary.sampling import Sampling
from replay.summary.survey import SurveyedPools

_FEW_ROUNDS = 100


@dataclass(frozen=True)
class Rounds:
    count: int
    """How many a replay can keep."""
    a_row: Floats
    """By pool: the rounds that one row is expected to yield."""
    impressions: int
    """The log's traffic, counted as a deployment's is: in pages, for ranked lists."""
    accept_rate: float
    """The rounds that one impression is expected to yield."""


def _rounds_kept(pools: SurveyedPools, accept: Floats, observed_share: Floats) -> int:
    """A horizon that nearly every run reaches: the expected rounds, less chance and the scarcest arm's shortfall."""
    expected = float(pools.rows @ accept)
    sd = math.sqrt(float(pools.rows @ (accept * (1 - accept))))
    shortfall = float(np.max(pools.credit(pools.rows * accept, len(observed_share)) * (1 - observed_share)))
    return max(0, math.floor(expected - max(3 * sd, shortfall + sd * math.sqrt(max(0.0, 1 - shortfall / expected)))))


def _scarcest_slot(sampling: Sampling, pages: Pages) -> Floats:
    """Find for each item the pace at which its scarcest slot accepts it, as a share of the usual pace."""
    if sampling.split_by_slot is not None:
        return np.asarray(np.minimum(sampling.split_by_slot / sampling.accept[0], 1).min(axis=1))
    weight = pages.sums[:, :, W] / pages.shown.sum(axis=0)
    return np.asarray(weight.min(axis=1) / np.maximum(weight.mean(axis=1), 1e-300))


def count_rounds(sampling: Sampling, pools: SurveyedPools, pages: Pages | None = None) -> Rounds:
    """A round of a ranked list waits for the slowest of L slots, which takes 1 + 1/2 + ... + 1/L times as long."""
    rows, slots, a_row, share = int(pools.rows.sum()), 1, sampling.accept, sampling.observed_share
    if pages:
        slots, by_slot = pages.slots.count, pages.shown.sum(axis=0)
        a_row = a_row * (float(by_slot.min() / rows) / sum(1 / k for k in range(1, slots + 1)))
        share = share * _scarcest_slot(sampling, pages)
    return Rounds(_rounds_kept(pools, a_row, share), a_row, rows // slots, float(pools.rows @ a_row) * slots / rows)


def about_few_rounds(rounds: Rounds, sampling: Sampling, pools: SurveyedPools, first: FirstPass) -> Iterator[Note]:
    rows, shown, (least, least_row) = first.scan.rows, first.by_arm[:, ROWS], first.scan.totals.least_p
    wasteful = sampling.kind == "propensity" and rounds.accept_rate * pools.sizes.max() < 0.05
    if rounds.count < _FEW_ROUNDS or wasteful:
        message = f"The {rows:,} rows leave {'only ' if rounds.count else ''}{rounds.count:,} rounds."
        if wasteful and sampling.accept.min() == least:
            message += (
                f" The smallest propensity, {least:.3g} at {first.source.locate(least_row)}, sets the share "
                f"of rows that an unbiased replay can keep: about {rows * rounds.accept_rate:,.0f} rows. "
                "The forecast (--horizon) uses every row. --accept-rate keeps more, at the price of bias."
            )
        elif shown.min() < 0.5 * rows / len(shown):
            message += f" Arm {first.arms[int(shown.argmin())]!r} has only {shown.min():,.0f} of them."
        yield Note("few-rounds", message)


def about_few_pages(rounds: Rounds) -> Iterator[Note]:
    if rounds.count < _FEW_ROUNDS:
        yield Note(
            "few-rounds",
            f"The {rounds.impressions:,} pages leave {'only ' if rounds.count else ''}{rounds.count:,} rounds. A "
            "replay waits in each slot for the item that it chose, so the rarest pair of an item and a slot sets its "
            "pace. The forecast (--horizon) uses every row.",
        )
