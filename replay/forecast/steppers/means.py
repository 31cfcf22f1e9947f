"""Policies that choose by each arm's pulls and mean."""

import math

from replay.forecast.protocol import Stepper, StepState, add_batch, share_among_best
from replay.kernels.search import best
from replay.kernels.structs import FLOAT, FLOATS, INT, Fields
from replay.policies.ab_test import length_of
from replay.policies.kl_ucb import upper_bound

STATE = StepState(epsilon=FLOAT, alpha=FLOAT, length=FLOAT, ended=INT, pulls=FLOATS, clicks=FLOATS, score=FLOATS)


@STATE.kernel
def learn(s: Fields) -> None:
    add_batch(s, s.pulls, s.clicks)


@STATE.kernel
def decide_by_bound(s: Fields) -> None:
    """UCB1, and with a bound of no width epsilon-greedy."""
    allowance = s.alpha * math.log(max(s.round + 0.5 * (s.ahead - 1.0), 1.0))
    for i in range(s.arms):
        s.score[i] = s.clicks[i] / s.pulls[i] + math.sqrt(allowance / s.pulls[i]) if s.pulls[i] else math.inf
    s.memory = s.pulls[share_among_best(s.score, s.arms, 1.0 - s.epsilon, s.chance)]
    for i in range(s.arms):
        s.chance[i] += s.epsilon / s.arms


@STATE.kernel
def decide_by_kl(s: Fields) -> None:
    log_t = math.log(max(s.round + 0.5 * (s.ahead - 1.0), 2.0))
    for i in range(s.arms):
        s.score[i] = upper_bound(s.clicks[i] / s.pulls[i], log_t / s.pulls[i], 0.0) if s.pulls[i] else math.inf
    s.memory = s.pulls[share_among_best(s.score, s.arms, 1.0, s.chance)]


@STATE.kernel
def decide_by_test(s: Fields) -> None:
    if s.ended:
        return
    heard = 0.0
    for i in range(s.arms):
        s.score[i], s.chance[i] = s.clicks[i] / s.pulls[i] if s.pulls[i] else -math.inf, 1.0 / s.arms
        heard += s.pulls[i]
    if s.now < s.length:
        s.wake = s.length
    elif heard == 0.0:
        s.memory = 0.0
    else:
        s.ended, winner = 1, best(s.score, s.pool, s.arms, s.rng)
        for i in range(s.arms):
            s.chance[i] = i == winner


UCB1 = Stepper(STATE, lambda _setting, alpha: {"alpha": alpha}, decide_by_bound, learn)
EPSILON_GREEDY = Stepper(STATE, lambda _setting, epsilon: {"epsilon": epsilon}, decide_by_bound, learn)
KL_UCB = Stepper(STATE, lambda _setting: {}, decide_by_kl, learn)
AB_TEST = Stepper(STATE, lambda setting, length: {"length": length_of(setting, length)}, decide_by_test, learn)
