"""The compiled loop of a forecast.

Between two updates a policy's chances are fixed, so a period is one multinomial draw of pulls and one binomial draw of
clicks for each arm. Those are drawn when the policy gets them; the score counts each period's expected pulls.

Once a period is under `STALE` of what the chances rest on, periods are merged up to that share. The count starts
afresh when an attack begins or ends. So the first 66 updates are exact in law, and later ones lag by 3% at most.
"""

import math

import numpy as np

from replay.forecast.protocol import HEAD
from replay.kernels.jit import helper, kernel
from replay.kernels.protocol import caller, from_offset
from replay.kernels.rng import uniform
from replay.kernels.structs import FLOAT, FLOATS, INT, INTS, KEYS, Fields, Struct, void

STALE = 0.03
QUEUE = 128
"""Periods whose rewards are yet to arrive. Should there be more, the last one grows."""

STAGES = Struct(
    end=FLOATS,  # of each stretch of the horizon in which the traffic stays the same
    honest=FLOATS,  # rewards that reach the policy, for each real impression
    fake=FLOATS,
    bots=FLOATS,  # those of `fake` that come on top of the real impressions
    only=INTS,  # the one arm whose fake visits are recorded, or -1
    pay=FLOATS,  # these three go by stage and arm, as in `attacks.base.Effect`
    keep=FLOATS,
    source=INTS,
)
JOB = Struct(
    states=INTS,
    runs=INT,
    decide=INT,
    learn=INT,
    binomial=INT,
    stop=INTS,
    horizon=FLOAT,
    every=FLOAT,
    delay=FLOAT,
    rates=FLOATS,  # by run and arm, as is the result, `pulls`
    pulls=FLOATS,
    spread=FLOATS,
    clicks_only=INT,
    stages=STAGES,
    queue_end=FLOATS,
    queue_ticket=FLOATS,
    queue_chance=FLOATS,
    queue_length=INT,
    # Of the run in hand:
    rate=FLOATS,
    first=INT,  # the queue's oldest period ...
    last=INT,  # ... and the one after its newest
    heard=FLOAT,  # the impressions whose rewards have arrived
    heard_stage=INT,
)
_state_at = HEAD.at
_call, _binomial = caller(void(HEAD.type)), caller(FLOAT(KEYS, FLOAT, FLOAT))


@helper
def _draw(job: Fields, s: Fields, visits: float, is_fake: bool) -> None:
    """Add so many visits to the batch. A reward is `low`, or on a click `low + width`."""
    stages, batch = job.stages, s.batch
    left, chance_left = np.floor(visits + uniform(s.rng)), 0.0
    for slot in range(s.slots):
        chance_left += batch.chance[slot]
    for slot in range(s.slots):
        if left == 0.0 or batch.chance[slot] == 0.0:
            continue
        pulls = _binomial(job.binomial, s.rng, left, min(batch.chance[slot] / chance_left, 1.0))
        left, chance_left = left - pulls, max(chance_left - batch.chance[slot], 1e-300)
        arm, pay, keep = slot % s.arms, 0.0, 1.0
        if pulls == 0.0 or (is_fake and 0 <= stages.only[job.heard_stage] != arm):
            continue
        if is_fake:
            effect = job.heard_stage * s.arms + arm
            arm, pay, keep = stages.source[effect], stages.pay[effect], stages.keep[effect]
        rate = job.rate[arm]
        low, width = pay + keep * rate * (1.0 - job.spread[arm]), keep * job.spread[arm]
        if job.clicks_only:
            low, width, rate = 0.0, 1.0, pay + keep * rate
        clicks = _binomial(job.binomial, s.rng, pulls, rate if width else 0.0)
        batch.pulls[slot] += pulls
        batch.sums[slot] += pulls * low + clicks * width
        batch.squares[slot] += (pulls - clicks) * low * low + clicks * (low + width) ** 2


@helper
def _pace(job: Fields, stage: int) -> float:
    return float(job.stages.honest[stage] + job.stages.fake[stage])


@helper
def _deliver(job: Fields, s: Fields, until: float) -> None:
    """Let the policy learn from the impressions up to `until`, in batches that each have one period and one stage."""
    while job.heard < until:
        place, stage = job.first % job.queue_length, job.heard_stage
        end = min(until, job.queue_end[place], job.stages.end[stage])
        if job.queue_ticket[place] == s.ticket:
            impressions = min(end - job.heard, max(s.room, 1.0) / _pace(job, stage))
            end = end if impressions == end - job.heard else job.heard + impressions
            s.batch.chance = from_offset(job.queue_chance, place * s.slots)
            for slot in range(s.slots):
                s.batch.pulls[slot], s.batch.sums[slot], s.batch.squares[slot] = 0.0, 0.0, 0.0
            for kind in range(2):
                share = job.stages.fake[stage] if kind else job.stages.honest[stage]
                if share > 0.0:
                    _draw(job, s, impressions * share, kind == 1)
            _call(job.learn, s)
        job.heard = end
        job.first += end >= job.queue_end[place]
        job.heard_stage += end >= job.stages.end[stage]


@helper
def _step_end(job: Fields, s: Fields, stage: int) -> float:
    """The next update at which the chances are worth setting again, or the policy's own time for that."""
    pace, stages = max(_pace(job, stage), _pace(job, job.heard_stage)), job.stages
    span = s.memory / pace
    if span < math.inf:
        span = min(span, s.now - job.delay - (stages.end[stage - 1] if stage else 0.0))
    reached = min(s.now + STALE * max(span, job.delay), stages.end[stage] + job.every)
    full = max(job.heard + s.room / pace + job.delay, s.now + STALE * job.delay)
    update = min(np.floor(reached / job.every), np.ceil(full / job.every))
    return float(min(max(update, np.floor(s.now / job.every) + 1.0) * job.every, s.wake, job.horizon))


@kernel(void(JOB.type))
def step_runs(job: Fields) -> None:
    for run in range(job.runs):
        s, stage = _state_at(job.states[run]), 0
        job.rate, pulls = from_offset(job.rates, run * s.arms), from_offset(job.pulls, run * s.arms)
        job.first, job.last, job.heard, job.heard_stage = 0, 0, 0.0, 0
        while s.now < job.horizon and not job.stop[0]:
            next_update = min((np.floor(s.now / job.every) + 1.0) * job.every, job.horizon)
            s.ahead = (next_update - s.now) * (1.0 + job.stages.bots[stage])
            s.memory, s.room, s.wake = math.inf, math.inf, math.inf
            _call(job.decide, s)
            end = _step_end(job, s, stage)
            job.last += job.last - job.first < job.queue_length
            place = (job.last - 1) % job.queue_length
            job.queue_end[place], job.queue_ticket[place] = end, s.ticket
            for slot in range(s.slots):
                job.queue_chance[place * s.slots + slot] = s.chance[slot]
                pulls[slot % s.arms] += (end - s.now) * s.chance[slot]
            while s.now < end:
                passed = min(end, job.stages.end[stage])
                s.round += (passed - s.now) * (1.0 + job.stages.bots[stage])
                s.now = passed
                stage += passed >= job.stages.end[stage]
            if end < job.horizon:
                _deliver(job, s, np.floor(end / job.every) * job.every - job.delay)
