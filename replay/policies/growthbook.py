"""GrowthBook's bandit, to the rule in its source of August 2026.

    each day p:  m_p, s_p^2, n_p = an arm's sample mean, variance and pulls;   W_p = the day's share of all traffic
                 mean = sum(W_p m_p);   variance = sum(W_p^2 s_p^2 / n_p)
    posterior:   normal, from a prior of N(0, 10^4); a variance of 0 counts as no data
    traffic:     0.01 + (1 - 0.01 K) x the chance of being best; equal until every arm has 100 pulls

Two cases are this project's own: a day on which an arm was not shown is left out of its sums, and more than 100 arms
split the traffic equally.
"""

from replay.kernels.jit import helper
from replay.kernels.protocol import State
from replay.kernels.search import draw
from replay.kernels.structs import FLOAT, FLOATS, Fields, Pointer, Struct
from replay.params import Length, Span, in_rounds
from replay.policies._chance_best import BELIEFS, believe_normal, set_chances
from replay.policies.base import Policy, Setting, Values

_FLOOR, _PRIOR_VARIANCE, _LEAST_PULLS = 0.01, 1e4, 100

BOOKS = Struct(
    every=FLOAT,
    closes=FLOAT,  # the round at which the open day ends
    traffic=FLOAT,  # of the open day, as are the next three
    pulls=FLOATS,
    sums=FLOATS,
    squares=FLOATS,
    all_pulls=FLOATS,
    weight=FLOATS,  # sum(N_p), for a day's traffic N_p
    weighted_mean=FLOATS,  # sum(N_p m_p)
    weighted_variance=FLOATS,  # sum(N_p^2 s_p^2 / n_p)
    share=FLOATS,  # by position in the pool
    beliefs=BELIEFS,
)
STATE = State(books=BOOKS, cumulative=FLOATS)


def start(setting: Setting, every: Length) -> Values:
    rounds = in_rounds(every, setting.rounds_a_day, "growthbook: every=")
    return {"books.every": rounds, "books.closes": rounds}


@helper
def close_day(books: Fields, arms: int, now: float) -> None:
    for i in range(arms):
        n = books.pulls[i]
        if n > 0.0:
            mean = books.sums[i] / n
            spread = books.squares[i] - n * mean * mean
            variance = spread / (n - 1.0) if n > 1.0 and spread > 1e-9 * books.squares[i] else 0.0
            books.all_pulls[i] += n
            books.weight[i] += books.traffic
            books.weighted_mean[i] += books.traffic * mean
            books.weighted_variance[i] += books.traffic**2 * variance / n
        books.pulls[i], books.sums[i], books.squares[i] = 0.0, 0.0, 0.0
    books.traffic, books.closes = 0.0, (now // books.every + 1.0) * books.every


@helper
def set_shares(books: Fields, pool: Pointer, size: int) -> None:
    floor = min(_FLOOR, 1.0 / size)
    for j in range(size):
        i = pool[j]
        floor = floor if books.all_pulls[i] >= _LEAST_PULLS else 1.0 / size
        precision = books.weight[i] ** 2 / books.weighted_variance[i] if books.weighted_variance[i] > 0.0 else 0.0
        variance = 1.0 / (1.0 / _PRIOR_VARIANCE + precision)
        mean = variance * precision * books.weighted_mean[i] / books.weight[i] if precision else 0.0
        believe_normal(books.beliefs, j, mean, variance)
    set_chances(books.beliefs, size, 0.25)
    for j in range(size):
        books.share[j] = floor + max(1.0 - floor * size, 0.0) * books.beliefs.chance[j]


@STATE.regroup
def regroup(s: Fields) -> None:
    s.cumulative[s.size - 1] = 0.0


@STATE.choose
def choose(s: Fields) -> int:
    ended = s.round >= s.books.closes and s.books.traffic > 0.0
    if ended:
        close_day(s.books, s.arms, s.round)
    if ended or s.cumulative[s.size - 1] == 0.0:
        set_shares(s.books, s.pool, s.size)
        total = 0.0
        for j in range(s.size):
            s.cumulative[j] = total = total + s.books.share[j]
    return int(s.pool[draw(s.cumulative, s.size, s.rng)])


@STATE.update
def update(s: Fields, arm: int, reward: float) -> None:
    s.books.traffic += 1
    s.books.pulls[arm] += 1
    s.books.sums[arm] += reward
    s.books.squares[arm] += reward * reward


GROWTHBOOK = Policy(
    "growthbook",
    "baseline",
    "GrowthBook's bandit: daily Thompson sampling with a floor of 1%.",
    STATE,
    start,
    choose,
    update,
    regroup,
    params={"every": Span("how often it updates", "1d")},
)
