"""An estimate that carries its sources of error, so that sums and differences get paired intervals.

Two sources are kept apart. *Reward noise* is the sampling error of the rows that were scored. It is summed by block of
the log, or by bucket of users where they repeat, so that its covariance between runs and arms is kept. *Path noise* is
the variance of what a policy goes on to choose, given other rewards. It is measured on twin logs (a parametric
bootstrap), or across the runs on live arms.

There are 256 blocks or buckets. In each, reward less the arm's rate is summed over the accepted rows and averaged over
the runs. Each arm's rate is summed over the same blocks, so luck that two figures share cancels in their difference.

A twin has the log's rows, with rewards drawn afresh at the arms' rates, shrunk to the spread that they truly seem to
have. It adds a ridge fit to the features for contextual policies, and carries the correlation within users. By default
16 twins get 3 runs each. Variance between twins counts in full, and that within one is divided by the runs. Twins enter
no estimate.

The two are combined with a fixed correlation. The quantile is Student's, and click rates get Wilson's form.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from replay.records.base import Range, number

Floats = NDArray[np.float64]

ALPHA = 0.05
Z = 1.959963984540054
_BLOCK_DF = 150
"""Degrees of freedom in the successive differences of the blocks."""
WITH_CLICKS, WITH_REGRET = 0.5, -0.25
"""The assumed correlation of reward noise and path noise. Noise that lifts a score also improves the path; in a regret
the two work against each other. On synthetic logs it lies from -0.15 to 0.4 for click rates, and mostly from -0.65 to
-0.25 for regrets; these values are at the wide end."""
_CORRECTION = 0.75
"""The share of within-twin variance / runs that is taken off the variance of the twins' means. The full analysis-of-
variance correction is noisy, and would often leave too little."""
DRAWS = 200
"""How many sets of arm rates a forecast draws from the posterior."""


@dataclass(frozen=True)
class Interval:
    """NaN stands for unknown."""

    mean: float
    low: float
    high: float

    def scaled(self, factor: float) -> "Interval":
        return Interval(self.mean * factor, self.low * factor, self.high * factor)

    def within(self, least: float, most: float) -> "Interval":
        return Interval(*np.clip([self.mean, self.low, self.high], least, most).tolist())

    def record(self) -> Range:
        return Range(number(self.mean), number(self.low), number(self.high))


UNKNOWN = Interval(math.nan, math.nan, math.nan)


def block_noise(residual: Floats) -> Floats:
    """Successive differences of block sums. Their squares add up to the variance, and a slow trend drops out."""
    return np.asarray(np.diff(residual, axis=0, prepend=0, append=0) / math.sqrt(2))


def bucket_noise(influence: Floats) -> Floats:
    """From what each bucket of users adds to an estimate. Their squares add up to the jackknife's variance."""
    return np.asarray(influence - influence.mean(axis=0))


def _sum_of_squares(values: Floats) -> float:
    """The sum of squared deviations from the mean along the last axis."""
    deviations = values - values.sum(axis=-1, keepdims=True) / values.shape[-1]
    return float(np.vdot(deviations, deviations))


@dataclass(frozen=True)
class Estimate:
    mean: float
    noise: Floats | float = 0.0
    independent_errors: dict[Hashable, float] = field(default_factory=dict)
    """Further standard errors by their source. Those of one source are perfectly correlated, others independent."""
    by_run: Floats | float = 0.0
    """The result without reward noise, for each run ..."""
    by_twin: Floats | float = 0.0
    """... and for each twin and twin run."""

    def plus(self, other: "Estimate", times: float) -> "Estimate":
        return Estimate(
            self.mean + times * other.mean,
            self.noise + times * other.noise,
            self.independent_errors
            | {
                name: self.independent_errors.get(name, 0) + times * sd for name, sd in other.independent_errors.items()
            },
            self.by_run + times * other.by_run,
            self.by_twin + times * other.by_twin,
        )

    def __sub__(self, other: "Estimate") -> "Estimate":
        return self.plus(other, -1)

    def _path_variance(self) -> tuple[float, float]:
        """Between-log variance plus within-log variance / runs, and its degrees of freedom."""
        if not isinstance(self.by_run, np.ndarray):
            return 0.0, 1.0
        runs = len(self.by_run)
        if not isinstance(self.by_twin, np.ndarray):
            return _sum_of_squares(self.by_run) / (runs - 1) / runs if runs > 1 else math.nan, runs - 1
        twins, twin_runs = self.by_twin.shape
        variance_of_means = _sum_of_squares(self.by_twin.sum(axis=1) / twin_runs) / (twins - 1)
        if runs == 1:
            return variance_of_means, twins - 1
        within_squares, df = _sum_of_squares(self.by_twin), twins * (twin_runs - 1)
        between = max(variance_of_means - _CORRECTION * within_squares / df / twin_runs, 0.0)
        return between + (within_squares + _sum_of_squares(self.by_run)) / (df + runs - 1) / runs, twins - 1

    def standard_error(self, correlation: float = WITH_CLICKS) -> tuple[float, float]:
        """The standard error, and its degrees of freedom by Satterthwaite's rule."""
        reward = float(np.vdot(self.noise, self.noise)) + sum(sd * sd for sd in self.independent_errors.values())
        path, df = self._path_variance()
        if not path > 0:
            return math.sqrt(reward + path), _BLOCK_DF
        shared = correlation * math.sqrt(reward * path)
        variance = reward + path + 2 * shared
        share = (path + shared) / variance
        return math.sqrt(variance), 1 / (share**2 / df + (1 - share) ** 2 / _BLOCK_DF)

    def margin(self, alpha: float = ALPHA, correlation: float = WITH_CLICKS) -> float:
        """Half the width of the interval; NaN after a single live run."""
        sd, df = self.standard_error(correlation)
        return sd * float(stdtrit(df, 1 - alpha / 2))

    def interval(self) -> Interval:
        margin = self.margin()
        return Interval(self.mean, self.mean - margin, self.mean + margin)

    def is_positive(self, alpha: float) -> bool:
        return self.mean > 1e-12 and self.mean > self.margin(alpha)


def wilson(rate: float, margin: float, trials: float) -> Interval:
    """Wilson's interval for a rate with this normal margin. `trials` stands in where the rate is 0 or 1."""
    z2_over_n = margin**2 / (rate * (1 - rate)) if 0 < rate < 1 else Z**2 / trials
    centre = (rate + z2_over_n / 2) / (1 + z2_over_n)
    half = math.sqrt(z2_over_n * rate * (1 - rate) + z2_over_n**2 / 4) / (1 + z2_over_n)
    return Interval(rate, max(0.0, min(centre - half, rate)), min(1.0, max(centre + half, rate)))


@dataclass(frozen=True)
class Simulated(Estimate):
    """A forecast's figure. `by_run` is a predictive sample: of doubt about the rates, and of one deployment's luck.

    Run r meets the arm rates of draw r mod `DRAWS`, whatever the policy, so runs with one number are paired. A cell may
    have fewer runs than another; they are then compared on the runs that both have.
    """

    @staticmethod
    def of(runs: Floats) -> "Simulated":
        return Simulated(float(runs.mean()), by_run=runs)

    @property
    def runs(self) -> Floats:
        return np.asarray(self.by_run)

    def plus(self, other: Estimate, times: float) -> "Simulated":
        if not isinstance(other, Simulated):
            return Simulated.of(self.runs + times * other.mean)
        both = min(len(self.runs), len(other.runs))
        return Simulated.of(self.runs[:both] + times * other.runs[:both])

    def interval(self) -> Interval:
        """Between two order statistics, widened if need be to hold the mean."""
        outside, ordered = math.floor(ALPHA / 2 * (len(self.runs) + 1)) - 1, np.sort(self.runs)
        if outside < 0 or not np.isfinite(ordered).all():
            return Interval(self.mean, math.nan, math.nan)
        return Interval(self.mean, min(ordered[outside], self.mean), max(ordered[-1 - outside], self.mean))

    def standard_error(self, correlation: float = WITH_CLICKS) -> tuple[float, float]:
        return float(self.runs.std(ddof=1)), len(self.runs) - 1
