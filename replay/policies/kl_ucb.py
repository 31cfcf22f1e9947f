"""KL-UCB (Garivier and Cappe 2011): the largest q with n KL(mean, q) <= ln t, for Bernoulli rewards.

The bound is concave in ln t, so its tangent at the last solve lies above it. Only arms whose tangent reaches the best
solved bound need solving again; the choice is the same as if all were.
"""

import math

import numpy as np

from replay.kernels.jit import compiled, helper, kernel
from replay.kernels.protocol import PolicyState
from replay.kernels.search import best
from replay.kernels.structs import Floats, Own
from replay.policies.base import PerRound, Policy, Values
from replay.policies.rule import Rule, Setting


@compiled
def _upper_bounds(shown: Floats, clicks: Floats, log_t: Floats) -> Floats:
    bounds = np.empty(shown.shape)
    for run in range(shown.shape[0]):
        for arm in range(shown.shape[1]):
            n = shown[run, arm]
            bounds[run, arm] = upper_bound(clicks[run, arm] / n, log_t[run, 0] / n, 0.0) if n > 1e-9 else math.inf
    return bounds


class KlUcb(Rule):
    has_index = True

    def probabilities(self) -> Floats:
        return self.highest(_upper_bounds(self.shown, self.clicks, np.log(np.maximum(self.now.midway, 2))))


# The same, compiled to play one round at a time.


class State(PolicyState):
    pulls: Floats
    clicks: Floats
    solved: Floats
    solved_at: Floats
    slope: Floats
    bound: Floats


def start(setting: Setting) -> Values:
    return {"solved": Own(len(setting.arms), math.inf)}


@helper
def upper_bound(mean: float, allowance: float, guess: float) -> float:
    """The q above the mean with KL(mean, q) = allowance, by Newton's method on y = -ln(1 - q)."""
    if mean <= 0.0:
        return -math.expm1(-allowance)
    if mean >= 1.0:
        return 1.0
    level = allowance - mean * math.log(mean) - (1.0 - mean) * math.log1p(-mean)
    y = -math.log1p(-guess) if mean < guess < 1.0 else level / (1.0 - mean)
    q = -math.expm1(-y)
    for _ in range(100):
        step = ((1.0 - mean) * y - mean * math.log(q) - level) * q / (q - mean)
        y -= step
        before, q = q, -math.expm1(-y)
        lower = min(before, q)
        if abs(step) * (1.0 - lower) <= 1e-7 * (lower - mean):  # the error left is of the order of the step's square
            break
    return q


@helper
def _solve(s: State, arm: int, log_t: float) -> None:
    pulls = s.pulls[arm]
    if pulls > 0 and s.solved_at[arm] != log_t:
        mean = s.clicks[arm] / pulls
        q = upper_bound(mean, log_t / pulls, s.bound[arm])
        s.solved[arm], s.solved_at[arm], s.bound[arm] = q, log_t, q
        s.slope[arm] = q * (1.0 - q) / (pulls * (q - mean)) if q > mean else 0.0


@kernel
def choose(s: State) -> int:
    log_t = math.log(max(s.round, 2))
    hopeful = s.pool[0]
    for j in range(s.size):
        i = s.pool[j]
        s.bound[i] = s.solved[i] + s.slope[i] * (log_t - s.solved_at[i])
        hopeful = i if s.bound[i] > s.bound[hopeful] else hopeful
    _solve(s, hopeful, log_t)
    for j in range(s.size):
        if s.bound[s.pool[j]] >= s.bound[hopeful]:
            _solve(s, s.pool[j], log_t)
    return best(s.bound, s.pool, s.size, s.rng)


@kernel
def update(s: State, arm: int, reward: float) -> None:
    s.pulls[arm] += s.exposure
    s.clicks[arm] += reward
    s.solved_at[arm] = 0.0
    _solve(s, arm, math.log(max(s.round, 2)))


KL_UCB = Policy(
    "kl-ucb",
    "baseline",
    "UCB with the tight bound for clicks.",
    KlUcb,
    PerRound(State, start, choose, update),
)
