"""The compiled loops: rejection sampling on a batch of rows, and plain play on live arms.

A row (arm a, propensity p) becomes a round with probability c pi(a) / p, so the rounds are distributed as a live run's
(Li et al. 2011; Dudik et al. 2012). A policy without context does not change between rounds, so it chooses once and
holds that arm until a row shows it and passes a coin of c / p.
"""

import numpy as np

from replay.engine.corruption import drawn_reward
from replay.engine.layout import BLOCKS, ROWS, RUN
from replay.engine.rounds import play
from replay.kernels.jit import helper, kernel
from replay.kernels.protocol import HEAD, call_choose, call_regroup, from_offset
from replay.kernels.rng import uniform, uniform_at
from replay.kernels.search import next_row
from replay.kernels.structs import FLOAT, FLOATS, INT, INTS, KEY, Fields, Pointer, void

_RUN_BYTES = RUN.dtype.itemsize
_run_at, _policy_at = RUN.at, HEAD.at


@helper
def _enter_pool(run: Fields, policy: Fields, pool: int, arms: Pointer, size: int) -> None:
    run.pool, run.held, policy.pool, policy.size = pool, -1, arms, size
    if run.policy.regroup:
        call_regroup(run.policy.regroup, policy)


@helper
def _passes_coin(run: Fields, rows: Fields, row: int, c: float) -> bool:
    return not rows.has_propensity or bool(
        uniform_at(run.rewards.accept_key, rows.first + row) * rows.propensity[row] < c
    )


@helper
def _next_accepted(run: Fields, policy: Fields, rows: Fields, row: int, end: int, c: float) -> int:
    """The next row that becomes a round, or `end`."""
    while run.contextual and row < end:
        chance = rows.given[run.given * rows.count + row] if run.given >= 0 else 1.0
        if _passes_coin(run, rows, row, c) and (chance == 1.0 or uniform(policy.rng) < chance):
            policy.context, policy.shown = from_offset(rows.context, row * run.features), rows.arm[row]
            choice = call_choose(run.policy.choose, policy)
            if choice == policy.shown or choice < 0:
                return end if choice < 0 else row
        row += 1
    if row < end and run.held < 0:
        run.held = call_choose(run.policy.choose, policy)
    while row < end:
        row = next_row(rows.arm, row, end, run.held)
        if row == end or _passes_coin(run, rows, row, c):
            break
        row += 1
    return row


@helper
def _replay_row(run: Fields, policy: Fields, rows: Fields, row: int) -> None:
    """A twin replays the same rows with rewards drawn afresh from the model."""
    arm = policy.shown if run.contextual else run.held
    modelled = float(rows.model[row]) if run.features else run.rewards.model[arm]
    if run.rewards.twin:
        click = uniform_at(run.rewards.reward_key, -1 - rows.first - row) < modelled
        real = modelled + run.rewards.spread[arm] * (click - modelled)
    else:
        real = float(rows.reward[row])
        block = min(int((rows.first + row) * rows.blocks_per_row), BLOCKS - 1)
        run.count.residual[block] += real - run.rewards.rate[arm]
    run.count.expected += modelled
    seen = max(real, rows.fake[row]) if rows.has_fake and run.rewards.sees_flagged else real
    run.held = -1
    if run.cap and rows.has_visit:
        run.ignored = rows.visit[row] > run.cap
    if run.late.period or run.late.lag:
        run.now = rows.time[row]
    play(run, policy, arm, real, seen)


@kernel(void(INT, INT, ROWS.type))
def replay_batch(first_run: int, runs: int, rows: Fields) -> None:
    for index in range(runs):
        run = _run_at(first_run + index * _RUN_BYTES)
        policy = _policy_at(run.policy.state)
        row = 0
        for segment in range(rows.segments):
            end, pool = rows.segment_end[segment], rows.segment_pool[segment]
            if pool != run.pool:
                start = rows.pool_start[pool]
                _enter_pool(run, policy, pool, from_offset(rows.pool_arms, start), rows.pool_start[pool + 1] - start)
                run.rewards.top = rows.pool_top[pool]
            while row < end and policy.round < run.rounds:
                row = _next_accepted(run, policy, rows, row, end, rows.pool_accept[pool])
                if row < end:
                    _replay_row(run, policy, rows, row)
                    row += 1


@kernel(void(INT, INT, INTS, INT, INT))
def play_live(first_run: int, runs: int, pool: Pointer, size: int, until: int) -> None:
    for index in range(runs):
        run = _run_at(first_run + index * _RUN_BYTES)
        policy = _policy_at(run.policy.state)
        if run.pool < 0:
            _enter_pool(run, policy, 0, pool, size)
        while policy.round < until:
            arm = call_choose(run.policy.choose, policy)
            if arm < 0:
                return
            reward = drawn_reward(run, policy, arm)
            play(run, policy, arm, reward, reward)


@kernel(void(ROWS.type, INT, FLOATS, FLOATS, FLOATS))
def sum_arm_residuals(rows: Fields, arms: int, rate: Pointer, residual: Pointer, weight: Pointer) -> None:
    """Sum (reward - rate) / propensity and 1 / propensity by block and arm, up to the last block."""
    shown, reward, propensity, weighted = rows.arm, rows.reward, rows.propensity, rows.has_propensity
    first, blocks_per_row = rows.first, rows.blocks_per_row
    for row in range(rows.count):
        block, arm = int((first + row) * blocks_per_row), shown[row]
        if block >= BLOCKS:
            return
        w = 1.0 / propensity[row] if weighted else 1.0
        residual[block * arms + arm] += w * (reward[row] - rate[arm])
        weight[block * arms + arm] += w


@kernel(INT(KEY, INT, INT, INT, FLOAT))
def live_clicks(key: np.uint64, rounds: int, arms: int, arm: int, rate: float) -> int:
    """What one live arm pays over all the rounds, played or not."""
    clicks = 0
    for t in range(rounds):
        clicks += uniform_at(key, t * arms + arm) < rate
    return clicks
