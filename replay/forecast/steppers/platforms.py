"""Policies that show each arm as often as it is likely to be the best: Thompson sampling and GrowthBook."""

from replay.forecast.protocol import Stepper, StepState, add_batch, share_among_best
from replay.kernels.structs import FLOAT, FLOATS, INT, Fields
from replay.policies import growthbook
from replay.policies._chance_best import BELIEFS, believe_beta, set_chances
from replay.policies.growthbook import close_day, set_shares
from replay.policies.thompson_defended import defences

BETA = StepState(
    floor=FLOAT,
    burn_in=FLOAT,
    lock=FLOAT,
    half_life=FLOAT,
    locked=INT,
    faded_at=FLOAT,
    pulls=FLOATS,
    clicks=FLOATS,
    beliefs=BELIEFS,
)
DAILY = StepState(books=growthbook.BOOKS)


@BETA.kernel
def decide_thompson(s: Fields) -> None:
    if s.now < s.burn_in:
        s.wake, s.memory = s.burn_in, s.half_life
        for i in range(s.arms):
            s.chance[i] = 1.0 / s.arms
    elif s.locked < 0:
        s.memory = 0.0
        for i in range(s.arms):
            believe_beta(s.beliefs, i, 1.0 + s.clicks[i], 1.0 + max(s.pulls[i] - s.clicks[i], 0.0))
            s.memory += s.pulls[i]
        set_chances(s.beliefs, s.arms, 0.6 if s.lock > 1.0 else 0.4)
        leader = share_among_best(s.beliefs.chance, s.arms, 1.0, s.chance)
        s.locked = leader if s.beliefs.chance[leader] >= s.lock and s.memory > 0.0 else -1
        for i in range(s.arms):
            s.chance[i] = i == leader if s.locked >= 0 else s.floor + (1.0 - s.floor * s.arms) * s.beliefs.chance[i]


@BETA.kernel
def learn_thompson(s: Fields) -> None:
    kept, s.faded_at = 0.5 ** ((s.now - s.faded_at) / s.half_life), s.now
    for i in range(s.arms):
        s.pulls[i] *= kept
        s.clicks[i] *= kept
    add_batch(s, s.pulls, s.clicks)


@DAILY.kernel
def decide_growthbook(s: Fields) -> None:
    ended = s.now >= s.books.closes and s.books.traffic > 0.0
    if ended:
        close_day(s.books, s.arms, s.now)
    if ended or s.now == 0.0:
        set_shares(s.books, s.pool, s.arms)
        for i in range(s.arms):
            s.chance[i] = s.books.share[i]
    if s.now < s.books.closes:
        s.wake = s.books.closes
    else:
        s.memory = 0.0


@DAILY.kernel
def learn_growthbook(s: Fields) -> None:
    add_batch(s, s.books.pulls, s.books.sums)
    for i in range(s.arms):
        s.books.traffic += s.batch.pulls[i]
        s.books.squares[i] += s.batch.squares[i]


THOMPSON = Stepper(BETA, defences, decide_thompson, learn_thompson, clicks_only=True)
GROWTHBOOK = Stepper(DAILY, growthbook.start, decide_growthbook, learn_growthbook)
