"""The compiled loops: rejection sampling on a batch of rows, and plain play on live arms.

A row (arm a, propensity p) becomes a round with probability c pi(a) / p, so the rounds are distributed as a live run's
(Li et al. 2011; Dudik et al. 2012). A policy without context does not change between rounds, so it chooses once and
holds that arm until a row shows it and passes a coin of c / p.
"""

import numpy as np

from replay.engine.corruption import drawn_reward
from replay.engine.layout import BLOCKS, OWN_RULE, RowBatch, Run
from replay.engine.rounds import play, score
from replay.kernels.draws import two_values
from replay.kernels.jit import compiled, helper, kernel
from replay.kernels.pointers import from_offset
from replay.kernels.protocol import PolicyState, call_choose, call_regroup, call_update
from replay.kernels.rng import uniform, uniform_at
from replay.kernels.search import next_row
from replay.kernels.structs import Floats, Ints, finder, layout_of
from replay.summary.users.partition import BUCKET_SHIFT

RUN_BYTES = layout_of(Run).dtype.itemsize
_TEAM = 4
"""Runs that are played in turns."""
run_at, policy_at, rows_at = finder(Run), finder(PolicyState), finder(RowBatch)


@helper
def enter_pool(run: Run, policy: PolicyState, pool: int, arms: Ints, size: int) -> None:
    run.pool, run.held, policy.pool, policy.size = pool, -1, arms, size
    if run.policy.regroup:
        call_regroup(run.policy.regroup, policy)


@helper
def passes_coin(run: Run, rows: RowBatch, row: int, c: float) -> bool:
    return not rows.has_propensity or bool(
        uniform_at(run.rewards.accept_key, rows.first + row) * rows.propensity[row] < c
    )


@helper
def _next_accepted(run: Run, policy: PolicyState, rows: RowBatch, row: int, end: int, c: float) -> int:
    """The next row that becomes a round, or `end`."""
    if not run.contextual:
        row = next_row(rows.arm, row, end, run.held)
        while row < end and not passes_coin(run, rows, row, c):
            row = next_row(rows.arm, row + 1, end, run.held)
        return row
    while row < end:
        chance = rows.given[run.given * rows.count + row] if run.given >= 0 else 1.0
        if passes_coin(run, rows, row, c) and (chance == 1.0 or uniform(policy.rng) < chance):
            policy.context, policy.shown = from_offset(rows.context, row * run.features), rows.arm[row]
            choice = call_choose(run.policy.choose, policy)
            if choice == policy.shown or choice < 0:
                return end if choice < 0 else row
        row += 1
    return end


@helper
def _users_rate(key: np.uint64, rows: RowBatch, row: int, arm: int, rate: float) -> float:
    """In a twin, each user's rate lies above or below the arm's, with the variance that the log's users show.

    A share of the users take the same side on every arm.
    """
    low, high, chance = two_values(rate, rows.correlation)
    user = int(np.int64(rows.user[row] >> np.uint64(1)))
    taste = 1 if uniform_at(key, user) < rows.shared else 2 + arm
    return high if uniform_at(key, user + taste) < chance else low


@helper
def _real_reward(run: Run, rows: RowBatch, row: int, arm: int, modelled: float) -> float:
    """A twin replays the same rows with rewards drawn afresh from the model."""
    run.count.expected += modelled
    if run.rewards.twin:
        low, high, chance = two_values(modelled, run.rewards.spread[arm] ** 2)
        if rows.has_user:
            chance = _users_rate(run.rewards.reward_key, rows, row, arm, chance)
        return high if uniform_at(run.rewards.reward_key, -1 - rows.first - row) < chance else low
    real = float(rows.reward[row])
    if rows.has_user:
        bucket = np.int64(rows.user[row] >> BUCKET_SHIFT)
        run.count.residual[bucket] += real - rows.left_out[arm * BLOCKS + bucket]
        return real
    block = min(int((rows.first + row) * rows.blocks_per_row), BLOCKS - 1)
    run.count.residual[block] += real - run.rewards.rate[arm]
    return real


@helper
def _replay_row(run: Run, policy: PolicyState, rows: RowBatch, row: int) -> None:
    arm = policy.shown if run.contextual else run.held
    modelled = float(rows.model[row]) if run.features else run.rewards.model[arm]
    real = _real_reward(run, rows, row, arm, modelled)
    seen = max(real, rows.fake[row]) if rows.has_fake and run.rewards.sees_flagged else real
    run.held = -1
    if run.filter >= 0:
        run.ignored = not rows.heard[run.filter * rows.count + row]
    if run.late.period or run.late.lag:
        run.now = rows.time[row]
    play(run, policy, arm, real, seen)


@helper
def _plain_until(run: Run, rows: RowBatch) -> int:
    if run.contextual or rows.has_fake or run.filter >= 0 or run.late.capacity or run.attack.timing == OWN_RULE:
        return 0
    until = min(run.rounds, run.curve.marks[run.curve.taken] - 1)
    return int(min(until, run.attack.first) if run.count.spent < run.attack.budget else until)


@helper
def _replay_plain_row(run: Run, policy: PolicyState, rows: RowBatch, row: int) -> None:
    """Most rounds need none of the tests in `_replay_row`. Of a twin, only the expected clicks are read."""
    arm, run.held = run.held, -1
    real = _real_reward(run, rows, row, arm, run.rewards.model[arm])
    if not run.rewards.twin:
        score(run, arm, real, real)
    policy.round += 1
    if run.policy.update:
        call_update(run.policy.update, policy, arm, real)


@helper
def play_row(run: Run, policy: PolicyState, rows: RowBatch, row: int) -> None:
    if policy.round < run.plain_until:
        _replay_plain_row(run, policy, rows, row)
        return
    _replay_row(run, policy, rows, row)
    if policy.round < run.rounds:
        run.plain_until = _plain_until(run, rows)
    else:
        run.row = rows.count


@helper
def _replay_round(run: Run, rows: RowBatch, end: int, c: float) -> None:
    """Play the run's next round, if there is a row for it before `end`."""
    policy = policy_at(run.policy.state)
    row = _next_accepted(run, policy, rows, run.row, end, c)
    run.row = row
    if row < end:
        run.row += 1
        play_row(run, policy, rows, row)


@helper
def _replay_segment(first_run: int, last_run: int, rows: RowBatch, end: int, c: float) -> None:
    """Each step of a round waits for the one before, so the runs take turns and the processor overlaps them."""
    playing = True
    while playing:
        playing, address = False, first_run
        while address < last_run:
            run, address = run_at(address), address + RUN_BYTES
            if run.row < end and run.held < 0 and not run.contextual:
                run.held = call_choose(run.policy.choose, policy_at(run.policy.state))
        address = first_run
        while address < last_run:
            run, address = run_at(address), address + RUN_BYTES
            if run.row < end and (run.held >= 0 or run.contextual):
                playing = True
                _replay_round(run, rows, end, c)


@compiled
def replay_batch(first_run: int, runs: int, batch: int, start: int, stop: int) -> int:
    """Play the segments from `start` to `stop`. Gives the one in which runs wait for Python, or else `stop`.

    The first run and the batch of rows are given by address.
    """
    rows, last_run = rows_at(batch), first_run + runs * RUN_BYTES
    for segment in range(start, stop):
        end, pool, waiting = rows.segment_end[segment], rows.segment_pool[segment], False
        for address in range(first_run, last_run, RUN_BYTES):
            run = run_at(address)
            policy = policy_at(run.policy.state)
            if pool != run.pool:
                arms, size = rows.pool_start[pool], rows.pool_start[pool + 1] - rows.pool_start[pool]
                enter_pool(run, policy, pool, from_offset(rows.pool_arms, arms), size)
                run.rewards.top = rows.pool_top[pool]
            run.row, run.plain_until = run.row if policy.round < run.rounds else end, 0
        for team in range(first_run, last_run, _TEAM * RUN_BYTES):
            _replay_segment(team, min(team + _TEAM * RUN_BYTES, last_run), rows, end, rows.pool_accept[pool])
        for address in range(first_run, last_run, RUN_BYTES):
            waiting |= run_at(address).row < end
        if waiting:
            return segment
    return stop


@compiled
def play_live(first_run: int, runs: int, until: int) -> bool:
    """True if some runs wait for Python."""
    waiting = False
    for index in range(runs):
        run = run_at(first_run + index * RUN_BYTES)
        policy = policy_at(run.policy.state)
        if run.pool < 0:
            enter_pool(run, policy, 0, policy.pool, policy.size)
        while policy.round < until:
            arm = call_choose(run.policy.choose, policy)
            if arm < 0:
                waiting = True
                break
            reward = drawn_reward(run, policy, arm)
            play(run, policy, arm, reward, reward)
    return waiting


@compiled
def sum_arm_residuals(batch: int, rate: Floats, residual: Floats, weight: Floats) -> None:
    """Sum (reward - rate) / propensity and 1 / propensity by block and arm, up to the last block."""
    rows = rows_at(batch)
    shown, reward, propensity, weighted = rows.arm, rows.reward, rows.propensity, rows.has_propensity
    first, blocks_per_row = rows.first, rows.blocks_per_row
    for row in range(rows.count):
        block, arm = np.uint32((first + row) * blocks_per_row), np.uint16(shown[row])  # known not negative
        if (first + row) * blocks_per_row >= BLOCKS:
            return
        w = 1.0 / propensity[row] if weighted else 1.0
        residual[block, arm] += w * (reward[row] - rate[arm])
        weight[block, arm] += w


@kernel
def live_clicks(key: np.uint64, rounds: int, arms: int, arm: int, rate: float) -> int:
    """What one live arm pays over all the rounds, played or not."""
    clicks = 0
    for t in range(rounds):
        clicks += uniform_at(key, t * arms + arm) < rate
    return clicks
