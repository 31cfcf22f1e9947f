"""Attacks in the compiled loop: whether a round is attacked, what the policy then sees, and what that costs."""

from replay.engine.layout import ADAPTIVE, BURST, STEADY, Run
from replay.kernels.draws import two_values
from replay.kernels.jit import helper
from replay.kernels.protocol import MAX_EPOCHS, PolicyState, call_strikes
from replay.kernels.rng import uniform_at

RECENT_ROUNDS_PER_ARM = 20
"""An adaptive attack's memory: an exponential average over about this many rounds for each arm."""


@helper
def drawn_reward(run: Run, policy: PolicyState, arm: int) -> float:
    """An arm's reward in this round, drawn at its rate. On live arms this is the reward."""
    low, high, chance = two_values(run.rewards.rate[arm], run.rewards.spread[arm] ** 2)
    return high if uniform_at(run.rewards.reward_key, policy.round * policy.arms + arm) < chance else low


@helper
def strikes(run: Run, policy: PolicyState, arm: int, reward: float) -> bool:
    """Is this round attacked? Only an attack's own rule lets the round's choice decide that."""
    attack, count = run.attack, run.count
    if policy.round < attack.first:
        return False
    if attack.timing == BURST:
        return True
    if attack.timing == STEADY:
        return bool(uniform_at(attack.key, policy.round) * (run.rounds - policy.round) < attack.budget - count.spent)
    if attack.timing == ADAPTIVE:
        ahead: bool = attack.recent > 1.0 / policy.size
        attack.recent += ((arm == attack.best) - attack.recent) / (RECENT_ROUNDS_PER_ARM * policy.size)
        return ahead
    return bool(call_strikes(attack.rule, arm, reward, attack.target, count.pulls, count.seen_by_arm))


@helper
def corrupt(run: Run, policy: PolicyState, arm: int, reward: float) -> float:
    """Spend one round of the budget, and give what the policy sees."""
    attack = run.attack
    while run.count.spent >= attack.phase_end[attack.phase]:
        attack.phase += 1
    run.count.spent += 1
    effect = attack.phase * policy.arms + arm
    source = attack.source[effect]
    paid = reward if source == arm else drawn_reward(run, policy, source)
    return float(attack.pay[effect] + attack.keep[effect] * paid)


@helper
def _unplayed(run: Run, policy: PolicyState, arm: int) -> float:
    return drawn_reward(run, policy, arm) if run.rewards.live else float(run.rewards.rate[arm])


@helper
def charge(run: Run, policy: PolicyState, arm: int, real: float, seen: float, every_arm: bool) -> None:
    """Count an attacked round. The paper charges the largest change to any arm; a log shows one, so charge 1."""
    largest = abs(seen - real)
    run.count.shift_by_arm[arm] += seen - real
    for j in range(policy.size if every_arm else 0):
        i = policy.pool[j]
        if i != arm:
            effect = run.attack.phase * policy.arms + i
            shift = run.attack.pay[effect] + run.attack.keep[effect] * _unplayed(run, policy, run.attack.source[effect])
            shift -= _unplayed(run, policy, i)
            run.count.shift_by_arm[i] += shift
            largest = max(largest, abs(shift))
    cost = largest if run.rewards.live else 1.0
    if cost > 0.0:
        run.count.corruption += cost
        run.count.corrupted_clicks += real
        for j in range(policy.size):
            i = policy.pool[j]
            run.count.corrupted_by_arm[i] += real if i == arm else _unplayed(run, policy, i)
        if policy.epoch < MAX_EPOCHS:
            run.count.epoch_corruption[policy.epoch] += cost
