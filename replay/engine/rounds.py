"""One round in the compiled loop: attack it, score it, and tell the policy, at once or late."""

from replay.engine.corruption import charge, corrupt, strikes
from replay.engine.layout import OWN_RULE, Counters, Run, Snapshots
from replay.kernels.jit import helper
from replay.kernels.pointers import from_offset
from replay.kernels.protocol import PolicyState, call_update
from replay.kernels.rng import uniform_at


@helper
def _tell_late(run: Run, policy: PolicyState, arm: int, seen: float) -> None:
    """Queue this round's reward. At an update, deliver those that are old enough, in rounds and by the clock."""
    late, timed = run.late, run.late.period or run.late.lag
    slot = (policy.round - 1) % late.capacity
    late.arm[slot], late.reward[slot], late.ticket[slot] = arm, seen, policy.ticket
    for k in range(run.features):
        late.context[slot * run.features + k] = policy.context[k]
    is_update, before = policy.round % late.every == 0, run.now - late.lag + 1
    if timed:
        late.time[slot] = run.now
    if late.period:
        began = run.now - run.now % late.period
        is_update, late.updated, before = began > late.updated, began, began - late.lag
    while late.delivered < policy.round - late.delay:
        slot = late.delivered % late.capacity
        is_full = timed and policy.round - late.delivered == late.capacity
        if not is_full and not (is_update and (not timed or late.time[slot] < before)):
            break
        late.delivered += 1
        if late.arm[slot] >= 0:
            policy.ticket, policy.context = late.ticket[slot], from_offset(late.context, slot * run.features)
            call_update(run.policy.update, policy, late.arm[slot], late.reward[slot])


@helper
def _snapshot(curve: Snapshots, count: Counters) -> None:
    mark = curve.taken
    curve.lost_at[mark], curve.clicks_at[mark], curve.spent_at[mark] = count.lost, count.clicks, count.spent
    for k in range(curve.watching):
        curve.pulls_at[mark * curve.watching + k] = count.pulls[curve.watched[k]]
    curve.taken += 1


@helper
def score(run: Run, arm: int, real: float, seen: float) -> None:
    count, rate, top = run.count, run.rewards.rate[arm], run.rewards.top
    count.clicks += real
    count.seen += seen
    count.lost += top - rate
    count.on_top += top == rate
    count.pulls[arm] += 1
    count.seen_by_arm[arm] += seen


@helper
def play(run: Run, policy: PolicyState, arm: int, real: float, seen: float) -> None:
    """`real` is scored. `seen` is what the policy would learn from if no attack came between."""
    heard = not run.ignored
    if run.heard_share < 1.0:
        heard &= uniform_at(run.rewards.accept_key, -1 - policy.round) < run.heard_share
    if run.count.spent < run.attack.budget and strikes(run, policy, arm, seen):
        seen, heard = corrupt(run, policy, arm, seen), bool(run.hears_attacks)
        if not run.rewards.twin:
            charge(run, policy, arm, real, seen, run.attack.timing != OWN_RULE)
    if seen != real:
        run.count.fake += max(seen - real, 0.0)
        run.count.erased += max(real - seen, 0.0)
    score(run, arm, real, seen)
    policy.round += 1
    if policy.round == run.curve.marks[run.curve.taken]:
        _snapshot(run.curve, run.count)
    if run.policy.update:
        if run.late.capacity:
            _tell_late(run, policy, arm if heard else -1, seen)
        elif heard:
            call_update(run.policy.update, policy, arm, seen)
