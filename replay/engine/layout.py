"""The structs of the compiled loop: one run, in parts, and one batch of rows."""

import numpy as np

from replay.kernels.structs import CStruct, Floats, Floats32, Ints, Ints16, Keys
from replay.summary.users.partition import BUCKETS

BURST, STEADY, ADAPTIVE, OWN_RULE = range(4)
"""How an attack picks its rounds."""
BLOCKS = BUCKETS
"""Stretches of the log whose noise is summed apart, to measure it. Where users repeat, buckets of users serve."""


class Kernels(CStruct):
    """The policy's state and kernels, by address."""

    state: int
    choose: int
    update: int
    regroup: int


class Rewards(CStruct):
    """Where the run's rounds and rewards come from."""

    rate: Floats
    top: float  # the best rate of the pool
    model: Floats  # the rates at which a twin's rewards are drawn
    spread: Floats  # the standard deviation of drawn rewards, as a share of a click's
    twin: int
    live: int
    sees_flagged: int
    accept_key: np.uint64
    reward_key: np.uint64


class Attacker(CStruct):
    key: np.uint64
    timing: int = BURST
    rule: int  # the address of the attack's own rule
    first: int
    budget: int
    phase: int
    phase_end: Ints
    keep: Floats  # these three hold one stretch of arms for each phase
    pay: Floats
    source: Ints
    target: int
    best: int
    recent: float  # the best arm's recent share of pulls


class LateRewards(CStruct):
    """Rewards on their way to the policy: a ring of `capacity` rounds, 0 when none is late."""

    capacity: int
    delay: int
    every: int
    arm: Ints16  # -1 for a visit that the policy does not hear of
    reward: Floats32
    ticket: Floats
    context: Floats32
    time: Ints
    period: int  # these two in microseconds of the log's clock
    lag: int
    updated: int  # when the last such period began
    delivered: int


class Counters(CStruct):
    pulls: Floats
    seen_by_arm: Floats
    corrupted_by_arm: Floats  # each arm's real rewards in the corrupted rounds, played or not ...
    shift_by_arm: Floats  # ... and what the attack added to them
    residual: Floats  # reward - rate, by block or by bucket of users
    epoch_corruption: Floats
    clicks: float
    seen: float
    expected: float  # the sum of the model's rates for the rounds played
    lost: float  # the sum of top - rate
    on_top: float  # rounds on an arm with the top rate
    spent: int  # attacked rounds
    corruption: float
    fake: float
    erased: float
    corrupted_clicks: float  # real clicks of the corrupted rounds


class Snapshots(CStruct):
    """The counters at each of the rounds in `marks`, for the curves."""

    marks: Ints
    watched: Ints
    watching: int
    lost_at: Floats
    clicks_at: Floats
    spent_at: Floats
    pulls_at: Floats
    taken: int


class Slot(CStruct):
    """For a run that is one slot of a page."""

    count: int  # the page's slots
    played: int  # its rounds so far
    exposure: float
    narrows: int  # whether the next slot's pool leaves out this one's item ...
    free: Ints  # ... which gives this pool
    regroups: int  # whether the policy is told of that
    all_arms: Ints  # the pool, on live arms
    holds_page: int  # these two are read in the first slot only
    row: int  # the page's next row of the batch


class Run(CStruct):
    policy: Kernels
    rewards: Rewards
    attack: Attacker
    late: LateRewards
    count: Counters
    curve: Snapshots
    rounds: int  # where to stop
    contextual: int
    features: int
    filter: int = -1  # which stretch of a batch's `heard` applies, or -1
    heard_share: float  # the chance that the policy hears of a round that passes its filters
    hears_attacks: int
    given: int  # which of a batch's `given` holds the policy's chances, or -1
    now: int  # the time of this round's row ...
    ignored: int  # ... and whether the policy does not hear of it
    held: int = -1  # the arm that the policy is waiting for, or -1
    pool: int = -1
    row: int  # the next row of the batch
    plain_until: int  # rounds before this one have no context, flags, filter, delay, attack or point of a curve
    slot: Slot


class RowBatch(CStruct):
    pool_start: Ints
    pool_arms: Ints
    pool_accept: Floats
    pool_top: Floats  # for ranked lists, one for each pool and slot
    blocks_per_row: float
    first: int  # the log's row number of the batch's first row
    count: int
    arm: Ints16
    reward: Floats32  # real clicks only
    fake: Floats32  # flagged clicks
    has_fake: int
    propensity: Floats
    has_propensity: int  # without it, every row of the held arm is accepted
    context: Floats32
    model: Floats32  # the model's rate for each row, for twins of contextual policies
    time: Ints  # since the first row, for a plan with a clock
    heard: Ints16  # whether a policy learns from the row: one stretch of rows for each set of filters
    user: Keys
    has_user: int  # only where users repeat; the next three are as in the summary's `user_noise`
    left_out: Floats  # one stretch of buckets for each arm
    correlation: float
    shared: float
    given: Floats  # one stretch of rows for each policy that was scored elsewhere
    segments: int  # stretches of rows with one pool
    segment_end: Ints
    segment_pool: Ints
    updates: Ints  # the segments before which the log's clock comes to an update, if those are few
    pair: Ints16  # for ranked lists: arm x slots + slot
