"""Many simulated deployments of one rule, played from update to update.

Between two updates a policy's probabilities are fixed, so a period is one multinomial draw of impressions and one
binomial draw of clicks for each arm. Those are drawn when they reach the policy; the score counts each period's
expected impressions.

Once a period is under the share `STALE` of the rule's evidence, periods are merged up to that share. The count starts
afresh when an attack begins or ends. So the first 66 updates are exact in law, and later ones lag by 3% at most. Each
run merges for itself, and so keeps its own time.
"""

import math
import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from replay.kernels.draws import Keys, RunStreams, binomial, two_values
from replay.kernels.jit import compiled, helper, in_a_loop
from replay.kernels.rng import uniform
from replay.policies.rule import STALE, Counts, Floats, Now, Outlook, Rule, without_warnings

_QUEUE = 128
"""Periods whose rewards are yet to arrive. Should there be more, the last one grows."""
_SHORTEST = 0.001
"""Between two updates, a rule's own clock makes no step shorter than this share of the horizon."""
_POSITION = np.dtype([(name, np.int64) for name in ("stage", "heard_stage", "first", "last")] + [("heard", np.float64)])
"""Of a run: its stage; the impressions whose rewards have arrived, and their stage; and the ends of its queue."""


class Stages(NamedTuple):
    """The traffic of several cells, as `stages.tabulate` lays it out. A cell's last stage has no attack."""

    row: NDArray[np.int64]
    """Each run's cell."""
    timeline: NDArray[Any]
    """By cell and stage."""
    effects: NDArray[Any]
    """By cell, stage and arm."""


class Arms(NamedTuple):
    rates: Floats
    """By run and arm."""
    spread: Floats
    levels: Floats
    """By run, the running sum of the factors by which all rates swing, from 0. They repeat, and average 1 over the
    horizon. With no column, the rates are steady."""
    period: float
    """The impressions for which one factor lasts."""


class Cadence(NamedTuple):
    """In impressions."""

    horizon: float
    every: float
    delay: float


class _Runs(NamedTuple):
    """Each array has a row for each run; those of the queue have one for each place and run."""

    position: NDArray[Any]
    time: Floats
    rounds: Floats
    ahead: Floats
    pulls: Floats
    queue_start: Floats
    queue_end: Floats
    queue_probabilities: Floats


@helper
def _level_sum(arms: Arms, run: int, time: float) -> float:
    length = arms.levels.shape[1] - 1
    cycles, within = divmod(time / arms.period, length)
    before, after = arms.levels[run, int(within)], arms.levels[run, min(int(within) + 1, length)]
    return float(cycles * arms.levels[run, length] + before + within % 1.0 * (after - before))


@helper
def _mean_level(arms: Arms, run: int, start: float, end: float) -> float:
    if arms.levels.shape[1] == 0:
        return 1.0
    return max(_level_sum(arms, run, end) - _level_sum(arms, run, start), 0.0) * arms.period / (end - start)


@helper
def _step_end(now: float, at: Any, stages: Any, cadence: Cadence, evidence: float, rewards: float) -> float:
    """The next update at which the probabilities are worth computing again."""
    stage, heard_stage, (_, every, delay) = stages[at.stage], stages[at.heard_stage], cadence
    pace = max(stage.honest + stage.fake, heard_stage.honest + heard_stage.fake, 1e-300)
    steady = now - delay - (stages[at.stage - 1].end if at.stage else 0.0)
    span = min(evidence / pace, steady) if evidence < math.inf else math.inf
    stale = min(now + STALE * max(span, delay), stage.end + every)
    changed = max(at.heard + rewards / pace + delay, now + STALE * max(steady, delay))
    update = min(np.floor(stale / every), np.ceil(changed / every))
    return float(max(update, np.floor(now / every) + 1.0) * every)


@compiled
def _serve(
    runs: _Runs, stages: Stages, cadence: Cadence, arms: Arms, probabilities: Floats, served: Floats, outlook: Outlook
) -> int:
    """Serve each run's next period, and queue it. Gives the number of runs that then have some way to go."""
    unfinished = 0
    for run in range(len(runs.position)):
        now, at, timeline = runs.time[run, 0], runs.position[run], stages.timeline[stages.row[run]]
        if now >= cadence.horizon:
            continue
        end = _step_end(now, at, timeline, cadence, outlook.evidence[run, 0], outlook.rewards[run, 0])
        soonest = now + min(cadence.every, _SHORTEST * cadence.horizon)
        end = min(end, max(outlook.until[run, 0], soonest), cadence.horizon)
        if at.first == at.last:
            at.first, at.last = 0, 0
        at.last += at.last - at.first < _QUEUE
        place = (at.last - 1) % _QUEUE
        runs.queue_start[place, run], runs.queue_end[place, run] = now, end
        impressions = (end - now) * _mean_level(arms, run, now, end)
        for arm in range(probabilities.shape[1]):
            runs.queue_probabilities[place, run, arm] = probabilities[run, arm]
            runs.pulls[run, arm] += impressions * served[run, arm]
        while now < end:
            passed = min(end, timeline[at.stage].end)
            runs.rounds[run, 0] += (passed - now) * (1.0 + timeline[at.stage].bots)
            at.stage += passed >= timeline[at.stage].end
            now = passed
        next_update = min((np.floor(now / cadence.every) + 1.0) * cadence.every, cadence.horizon)
        runs.time[run, 0], runs.ahead[run, 0] = now, max(next_update - now, 1.0) * (1.0 + timeline[at.stage].bots)
        unfinished += now < cadence.horizon
    return unfinished


@helper
def _draw(rng: Keys, visits: float, effects: Any, arms: Arms, level: float, counts: Counts, run: int) -> None:
    """Add so many visits to a run's counts. A reward is `low`, or on a click `low + width`."""
    left, chance_left = np.floor(visits + uniform(rng)), 1.0
    last = len(arms.spread) - 1
    while last > 0 and counts.probabilities[run, last] == 0.0:
        last -= 1
    for arm in range(last + 1):
        chance, effect = counts.probabilities[run, arm], effects[arm]
        shown = left if arm == last else binomial(rng, left, min(chance / chance_left, 1.0))
        left, chance_left = left - shown, max(chance_left - chance, 1e-300)
        if shown > 0.0 and effect.recorded:
            rate = min(arms.rates[run, effect.source] * level, 1.0)
            least, most, of_most = two_values(rate, arms.spread[effect.source] ** 2)
            low, width = effect.pay + effect.keep * least, effect.keep * (most - least)
            clicks = binomial(rng, shown, of_most if width else 0.0)
            counts.shown[run, arm] += shown
            counts.clicks[run, arm] += shown * low + clicks * width
            counts.squares[run, arm] += (shown - clicks) * low * low + clicks * (low + width) ** 2


@compiled
def deliver(runs: _Runs, stages: Stages, cadence: Cadence, arms: Arms, rng: Keys, counts: Counts) -> bool:
    """Draw each run's next counts that are due, from one period and one stage. True if some run has more."""
    more = False
    for run in range(len(runs.position)):
        now, at, row = runs.time[run, 0], runs.position[run], stages.row[run]
        due = np.floor(now / cadence.every) * cadence.every - cadence.delay if now < cadence.horizon else 0.0
        for arm in range(len(arms.spread)):
            counts.shown[run, arm], counts.clicks[run, arm], counts.squares[run, arm] = 0.0, 0.0, 0.0
        if at.heard >= due:
            continue
        place, stage = at.first % _QUEUE, stages.timeline[row, at.heard_stage]
        end = min(due, runs.queue_end[place, run], stage.end)
        counts.served_at[run, 0] = runs.queue_start[place, run]
        for arm in range(len(arms.spread)):
            counts.probabilities[run, arm] = runs.queue_probabilities[place, run, arm]
        for is_fake in range(2):
            if (share := stage.fake if is_fake else stage.honest) > 0.0:
                effects = stages.effects[row, at.heard_stage if is_fake else -1]
                level = _mean_level(arms, run, at.heard, end)
                _draw(rng[run], (end - at.heard) * share, effects, arms, level, counts, run)
        at.heard = end
        at.first += end >= runs.queue_end[place, run]
        at.heard_stage += end >= stage.end
        more |= end < due
    return more


@without_warnings
def play(rule: Rule, stages: Stages, cadence: Cadence, arms: Arms, rng: RunStreams, stop: threading.Event) -> Floats:
    """The real impressions of each run and arm, each weighted by the level of the rates at its time."""
    now: Now = rule.now
    count, size = arms.rates.shape
    queue = np.zeros((_QUEUE, count)), np.zeros((_QUEUE, count)), np.zeros((_QUEUE, count, size))
    runs = _Runs(np.zeros(count, _POSITION), now.impressions, now.rounds, now.ahead, np.zeros((count, size)), *queue)
    counts = Counts(*(np.zeros((count, columns)) for columns in (size, size, size, size, 1)))
    now.ahead[:, 0] = min(cadence.every, cadence.horizon) * (1 + stages.timeline["bots"][stages.row, 0])
    serve, deliver_next = in_a_loop(_serve), in_a_loop(deliver)
    while not stop.is_set():
        probabilities = rule.probabilities()
        served, outlook = rule.served(probabilities), rule.outlook(probabilities)
        if not serve(runs, stages, cadence, arms, probabilities, served, outlook):
            break
        more = True
        while more:
            more = deliver_next(runs, stages, cadence, arms, rng.states, counts)
            rule.learn(counts)
    return runs.pulls
