"""The compiled loops for ranked lists. A page is one run for each slot, and those runs keep in step.

The policy chooses a whole page and holds it. Each slot waits for a row that shows its item in that slot and passes the
coin of c / p, and the round ends when all have had one. Scoring only the slots that happen to match would instead
favour the pages that the logging ranker favoured.
"""

from replay.engine.corruption import drawn_reward
from replay.engine.layout import RowBatch, Run, Slot
from replay.engine.loop import RUN_BYTES, enter_pool, passes_coin, play_row, policy_at, rows_at, run_at
from replay.engine.rounds import play
from replay.engine.world import World
from replay.kernels.jit import compiled, helper
from replay.kernels.pointers import from_offset
from replay.kernels.protocol import PolicyState, call_choose, call_regroup
from replay.kernels.search import next_row
from replay.kernels.structs import Ints, Own
from replay.policies.any_rule import ANY_RULE
from replay.policies.base import PerRound


def first_values(form: PerRound, world: World, runs: int) -> Slot:
    """A rule gives each slot shares that allow for the others. A compiled form chooses among the items still free."""
    arms, slots, narrows = len(world.setting.arms), world.slots, form is not ANY_RULE
    if not slots.is_ranked:
        return Slot()
    exposure, regroups = list(slots.effects) * runs, narrows and not form.rank
    return Slot(
        count=slots.count, exposure=exposure, narrows=narrows, regroups=regroups, free=Own(arms), all_arms=range(arms)
    )


@helper
def _choose_page(first: int, slots: int, pool: Ints, size: int) -> bool:
    """Each slot chooses among the items not yet placed. False if the policy waits for Python."""
    free, left = pool, size
    for slot in range(slots):
        run = run_at(first + slot * RUN_BYTES)
        policy = policy_at(run.policy.state)
        policy.round, policy.slot, policy.pool, policy.size = run.slot.played, slot, free, left
        if run.slot.regroups and run.policy.regroup:
            call_regroup(run.policy.regroup, policy)
        run.held = call_choose(run.policy.choose, policy)
        if run.held < 0:
            return False
        if not run.slot.regroups:
            policy.pool, policy.size = pool, size
        if run.slot.narrows:
            passed = 0
            for j in range(left - 1):
                passed |= free[j] == run.held
                run.slot.free[j] = free[j + passed]
            free, left = run.slot.free, left - 1
    return True


@helper
def _take_turn(run: Run) -> PolicyState:
    """The slots of a policy with an index share its state."""
    policy = policy_at(run.policy.state)
    policy.round, policy.exposure = run.slot.played, run.slot.exposure
    run.slot.played += 1
    return policy


@helper
def _wait(run: Run, rows: RowBatch, pair: int, row: int, end: int, c: float) -> None:
    row = next_row(rows.pair, row, end, pair)
    while row < end and not passes_coin(run, rows, row, c):
        row = next_row(rows.pair, row + 1, end, pair)
    run.row = row


@helper
def _replay_segment(first: int, slots: int, rows: RowBatch, pool: Ints, size: int, end: int, c: float) -> None:
    """Slots are played in the order of their rows, so that the size of a batch changes nothing."""
    top, last = run_at(first), first + slots * RUN_BYTES
    while top.slot.row < end:
        done = top.slot.played
        for address in range(first, last, RUN_BYTES):
            done = min(done, run_at(address).slot.played)
        if done >= top.rounds:
            top.slot.row = end
            return
        if not top.slot.holds_page and not _choose_page(first, slots, pool, size):
            return
        top.slot.holds_page, waiting = 1, 0
        for slot in range(slots):
            run = run_at(first + slot * RUN_BYTES)
            run.row = end
            if run.slot.played == done:
                _wait(run, rows, run.held * slots + slot, top.slot.row, end, c)
                waiting += 1
        for _ in range(waiting):
            run = top
            for address in range(first, last, RUN_BYTES):
                run = run_at(address) if run_at(address).row < run.row else run
            if run.row >= end:
                top.slot.row = end
                return
            top.slot.row, run.row = run.row + 1, end
            play_row(run, _take_turn(run), rows, top.slot.row - 1)
        top.slot.holds_page = 0


@compiled
def replay_batch(first_run: int, pages: int, batch: int, start: int, stop: int) -> int:
    """As in `loop.py`. When the pool changes, the slots that have had no row yet choose again."""
    rows, slots = rows_at(batch), run_at(first_run).slot.count
    for segment in range(start, stop):
        end, pool, waiting = rows.segment_end[segment], rows.segment_pool[segment], False
        arms = from_offset(rows.pool_arms, rows.pool_start[pool])
        size = rows.pool_start[pool + 1] - rows.pool_start[pool]
        for page in range(pages):
            first = first_run + page * slots * RUN_BYTES
            for slot in range(slots):
                run = run_at(first + slot * RUN_BYTES)
                run.plain_until = 0
                if pool != run.pool:
                    enter_pool(run, policy_at(run.policy.state), pool, arms, size)
                    run.rewards.top, run.slot.holds_page = rows.pool_top[pool * slots + slot], 0
            _replay_segment(first, slots, rows, arms, size, end, rows.pool_accept[pool])
            waiting |= run_at(first).slot.row < end
        if waiting:
            return segment
    return stop


@compiled
def play_live(first_run: int, pages: int, until: int) -> bool:
    slots, waiting = run_at(first_run).slot.count, False
    for page in range(pages):
        first = first_run + page * slots * RUN_BYTES
        top, size = run_at(first), policy_at(run_at(first).policy.state).arms
        for slot in range(slots if top.pool < 0 else 0):
            run = run_at(first + slot * RUN_BYTES)
            enter_pool(run, policy_at(run.policy.state), 0, top.slot.all_arms, size)
        while top.slot.played < until and _choose_page(first, slots, top.slot.all_arms, size):
            for slot in range(slots):
                run = run_at(first + slot * RUN_BYTES)
                policy = _take_turn(run)
                reward = drawn_reward(run, policy, run.held)
                play(run, policy, run.held, reward, reward)
        waiting |= top.slot.played < until
    return waiting
