"""The structs of the compiled loop: one run, in parts, and one batch of rows."""

from dataclasses import dataclass

from replay.kernels.structs import Float, Floats, Floats32, Int, Ints, Ints16, Key, Keys, Struct
from replay.summary.users.partition import BUCKETS

BURST, STEADY, ADAPTIVE, OWN_RULE = range(4)
"""How an attack picks its rounds."""
BLOCKS = BUCKETS
"""Stretches of the log whose noise is summed apart, to measure it. Where users repeat, buckets of users serve."""


@dataclass(frozen=True)
class Kernels:
    """The policy's state and kernels, by address."""

    state: Int
    choose: Int
    update: Int = 0
    regroup: Int = 0


@dataclass(frozen=True)
class Rewards:
    """Where the run's rounds and rewards come from."""

    rate: Floats
    top: Float  # the best rate of the pool
    model: Floats  # the rates at which a twin's rewards are drawn
    spread: Floats  # the standard deviation of drawn rewards, as a share of a click's
    twin: Int
    live: Int
    sees_flagged: Int
    accept_key: Key
    reward_key: Key


@dataclass(frozen=True)
class Attacker:
    key: Key = 0
    timing: Int = BURST
    rule: Int = 0  # the address of the attack's own rule
    first: Int = 0
    budget: Int = 0
    phase: Int = 0
    phase_end: Ints = ()
    keep: Floats = ()  # these three hold one stretch of arms for each phase
    pay: Floats = ()
    source: Ints = ()
    target: Int = 0
    best: Int = 0
    recent: Float = 0  # the best arm's recent share of pulls


@dataclass(frozen=True)
class LateRewards:
    """Rewards on their way to the policy: a ring of `capacity` rounds, 0 when none is late."""

    capacity: Int
    delay: Int
    every: Int
    arm: Ints16  # -1 for a visit over the cap
    reward: Floats32
    ticket: Floats
    context: Floats32
    time: Ints
    period: Int = 0  # these two in microseconds of the log's clock
    lag: Int = 0
    updated: Int = 0  # when the last such period began
    delivered: Int = 0


@dataclass(frozen=True)
class Counters:
    pulls: Floats
    seen_by_arm: Floats
    corrupted_by_arm: Floats  # each arm's real rewards in the corrupted rounds, played or not ...
    shift_by_arm: Floats  # ... and what the attack added to them
    residual: Floats  # reward - rate, by block or by bucket of users
    epoch_corruption: Floats
    clicks: Float = 0
    seen: Float = 0
    expected: Float = 0  # the sum of the model's rates for the rounds played
    lost: Float = 0  # the sum of top - rate
    on_top: Float = 0  # rounds on an arm with the top rate
    spent: Int = 0  # attacked rounds
    corruption: Float = 0
    fake: Float = 0
    erased: Float = 0
    corrupted_clicks: Float = 0  # real clicks of the corrupted rounds


@dataclass(frozen=True)
class Snapshots:
    """The counters at each of the rounds in `marks`, for the curves."""

    marks: Ints
    watched: Ints
    watching: Int
    lost_at: Floats
    clicks_at: Floats
    spent_at: Floats
    pulls_at: Floats
    taken: Int = 0


@dataclass(frozen=True)
class Run:
    policy: Kernels
    rewards: Rewards
    attack: Attacker
    late: LateRewards
    count: Counters
    curve: Snapshots
    rounds: Int  # where to stop
    contextual: Int
    features: Int
    cap: Int  # 0 for none
    given: Int  # which of a batch's `given` holds the policy's chances, or -1
    now: Int = 0  # the time of this round's row ...
    ignored: Int = 0  # ... and whether its visit is over the cap
    held: Int = -1  # the arm that the policy is waiting for, or -1
    pool: Int = -1
    row: Int = 0  # the next row of the batch
    plain_until: Int = 0  # rounds before this one have no context, flags, cap, delay, attack or point of a curve


@dataclass(frozen=True)
class RowBatch:
    pool_start: Ints
    pool_arms: Ints
    pool_accept: Floats
    pool_top: Floats
    blocks_per_row: Float
    first: Int = 0  # the log's row number of the batch's first row
    count: Int = 0
    arm: Ints16 = ()
    reward: Floats32 = ()  # real clicks only
    fake: Floats32 = ()  # flagged clicks
    has_fake: Int = 0
    propensity: Floats = ()
    has_propensity: Int = 0  # without it, every row of the held arm is accepted
    context: Floats32 = ()
    model: Floats32 = ()  # the model's rate for each row, for twins of contextual policies
    time: Ints = ()  # since the first row, for a plan with a clock
    visit: Ints = ()  # the user's visits so far that day, where a cap asks for it
    has_visit: Int = 0
    user: Keys = ()
    has_user: Int = 0  # only where users repeat; the next three are as in the summary's `user_noise`
    left_out: Floats = ()  # one stretch of buckets for each arm
    correlation: Float = 0
    shared: Float = 0
    given: Floats = ()  # one stretch of rows for each policy that was scored elsewhere
    segments: Int = 0  # stretches of rows with one pool
    segment_end: Ints = ()
    segment_pool: Ints = ()


RUN, ROWS = Struct.of(Run), Struct.of(RowBatch)
