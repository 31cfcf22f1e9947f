"""What repeat users do to a log's noise, and to the checks of its split. Variances are jackknives over users."""

import math
from dataclasses import dataclass

import numpy as np

from replay.summary.moments import ByRow
from replay.summary.rows import Floats
from replay.summary.users.kernels import Sums

_STICKY = 0.1
"""Users keep one arm if they switch at most this share as often as chance would have it."""


@dataclass(frozen=True)
class Assignment:
    """How arms were given to users who keep theirs more often than chance would have it."""

    sticky: bool
    """They hardly ever change."""
    arrivals: Floats
    """Users by the arm of their first row and the part of the log that it is in. Those rows are independent."""
    arrival_weight: Floats
    """By arm, their sum of 1 / propensity."""
    inflation: float
    """The variance of an arm's count of rows, over that with arms drawn afresh for each row."""
    switches: int
    """Rows with another arm than their user's row before."""
    switches_if_drawn: float


@dataclass(frozen=True)
class Noise:
    variance: Floats
    """Of each arm's rate."""
    covariance: float
    """Of two arms' rates, on average."""
    correlation: float
    """Of two rewards of one user on one arm."""
    shared: float
    """The share of that correlation that also holds between a user's rewards on two arms."""
    design_effect: Floats
    """By arm: the variance of its rate over that with independent rows, as that correlation implies it."""
    left_out: Floats
    """By bucket and arm: the arm's rate without the users of that bucket."""
    drift_inflation: Floats
    """By part of the log: the variance of its rate against the whole log's, over that with independent rows."""


def assignment(sums: Sums, rows: int, squared_rows: float) -> Assignment | None:
    """None where arms seem drawn afresh for each row. `squared_rows` is summed over the users."""
    (all_switches, all_due), (switches, due) = sums.switches.tolist()
    sticky = all_due >= 3 and all_switches <= _STICKY * all_due and switches <= due / 2
    if not sticky and switches >= due - 4 * math.sqrt(due):
        return None
    kept = 1.0 if sticky else 1 - switches / due
    inflation = 1 + kept * (squared_rows / rows - 1)
    return Assignment(sticky, sums.arrivals, sums.by_arm["arrival_weight"], inflation, int(all_switches), all_due)


def _left_out(total: Floats, weight: Floats, otherwise: Floats | float) -> Floats:
    """From sums by bucket and column: each column's weighted mean without each bucket."""
    rest, rest_weight = total.sum(axis=0) - total, weight.sum(axis=0) - weight
    return np.where(rest_weight > 1e-9 * weight, rest / np.maximum(rest_weight, 1e-300), otherwise)


def _drift_inflation(sums: Sums) -> Floats:
    weight, residual = sums.by_bucket_and_part["weight"], sums.by_bucket_and_part["residual"]
    total = weight.sum(axis=0)
    share, influence = total / total.sum(), residual.sum(axis=0) / total - _left_out(residual, weight, 0.0)
    by_user = np.square(influence - (influence @ share)[:, None]).sum(axis=0)
    by_row = sums.by_bucket_and_part["squared_residual"].sum(axis=0) / total**2 * (1 - share)
    return np.asarray(np.maximum(by_user / np.maximum(by_row, 1e-300), 1))


def noise(sums: Sums, rows: ByRow, importance: Floats, squared_influence: float, *, sticky: bool) -> Noise:
    """`importance` is each arm's weight in averages over the arms, and adds up to 1. `squared_influence` is the sum
    over users of their squared influence on that average."""
    variance, weight = sums.by_arm["squared_influence"], np.maximum(rows.weight, 1e-100)
    by_row = rows.reward_variance / rows.effective_rows
    pairs = np.maximum(sums.by_arm["squared_weight"] - rows.weight_squared, 0) / weight**2
    measured = importance**2 * (sums.by_arm["users"] > 1)
    excess, if_identical = float(measured @ (variance - by_row)), float(measured @ (rows.reward_variance * pairs))
    correlation = min(max(excess / if_identical, 0), 1) if if_identical > 0 else 0.0
    between_arms = (squared_influence - importance**2 @ variance) / max(1 - importance @ importance, 1e-9)
    covariance = 0.0 if sticky else max(float(between_arms), 0)
    bucket_reward, bucket_weight = sums.by_bucket_and_arm["weighted_reward"], sums.by_bucket_and_arm["weight"]
    return Noise(
        variance=variance,
        covariance=covariance,
        correlation=correlation,
        shared=min(covariance * float(measured.sum()) / excess, 1) if excess > 0 else 0.0,
        # An arm that one user alone has seen is known no better than from one row.
        design_effect=1 + np.where(sums.by_arm["users"] > 1, correlation, 1) * pairs * rows.effective_rows,
        left_out=_left_out(bucket_reward, bucket_weight, rows.rate),
        drift_inflation=_drift_inflation(sums),
    )
