"""Step many cells through a deployment, on a pool of threads."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from replay import stopping, streams
from replay.engine.plan import Cell, Plan, World
from replay.engine.runs import policy_values
from replay.engine.tally import Tally
from replay.forecast import loop
from replay.forecast.binomial import binomial
from replay.forecast.protocol import Stepper
from replay.forecast.stages import stages_of
from replay.forecast.steppers import STEPPERS
from replay.kernels.structs import Own, Structs
from replay.policies.base import Policy, Values
from replay.progress import Advance

_RUNS_A_CALL = 200


def can_step(cell: Cell) -> bool:
    """A user's class has no distribution to step by, and some attacks follow the policy round by round."""
    policy, attack = cell.policy.policy, cell.attack
    if not isinstance(policy, Policy) or policy.contextual or (policy.learns and policy.name not in STEPPERS):
        return False
    return not policy.learns or attack is None or not (attack.attack.sees_choice or attack.timing == "adaptive")


def own_steps(cell: Cell, world: World, plan: Plan) -> float:
    """The steps that merging cannot save, since the policy keeps periods of its own or forgets. Mostly 0."""
    if not (can_step(cell) and cell.policy.policy.learns):
        return 0
    values = STEPPERS[cell.policy.name].start(world.setting, **cell.policy.values)
    period = values.get("books.every", loop.STALE * values.get("half_life", math.inf))
    return float(world.setting.rounds / max(period, plan.update_every))


def _states(stepper: Stepper, values: Values, arms: int, rng: NDArray[np.uint64]) -> Structs:
    slots = values.get("slots", arms)
    blank = {name: Own(slots) for name in stepper.state.arrays}
    head = {"arms": arms, "slots": slots, "pool": np.arange(arms), "rng": rng}
    return Structs(stepper.state, blank | head | values, len(rng))


def _pulls(cell: Cell, world: World, plan: Plan, runs: range, stop: NDArray[np.int64]) -> NDArray[np.float64]:
    """By run and arm. Runs with one number share their luck across a policy's attacks and settings."""
    policy, setting, arms = cell.policy.policy, world.setting, len(world.setting.arms)
    assert isinstance(policy, Policy)
    if not policy.learns:
        wanted = policy.start(setting, **cell.policy.values).get("wanted")
        shares = np.full(arms, 1 / arms) if wanted is None else np.eye(1, arms, wanted)[0]
        return np.tile(shares * setting.rounds, (len(runs), 1))
    stepper = STEPPERS[policy.name]
    names = tuple(f"run {run}" for run in runs)
    rng = streams.keys(plan.seed, f"{plan.purpose} steps {policy.name}", names)[:, None].copy()
    values = stepper.start(setting, **cell.policy.values)
    if stepper.inner:
        head = {"rng": rng, "pool": np.arange(arms), "size": arms}
        inner = Structs(policy.state, policy_values(cell, world) | head, len(runs))
        assert policy.update and policy.regroup
        values |= {"inner": inner.addresses(), "update": policy.update.address, "regroup": policy.regroup.address}
    states, queue = _states(stepper, values, arms, rng), loop.QUEUE
    pulls = np.zeros((len(runs), arms))
    job = {
        "states": states.addresses(),
        "runs": len(runs),
        "decide": stepper.decide.address,
        "learn": stepper.learn.address,
        "binomial": binomial.address,
        "stop": stop,
        "horizon": setting.rounds,
        "every": plan.update_every,
        "delay": plan.delay,
        "rates": world.rates[runs.start : runs.stop].ravel(),
        "pulls": pulls.ravel(),
        "spread": world.spread,
        "clicks_only": stepper.clicks_only,
        "queue_length": queue,
        "queue_end": Own(queue),
        "queue_ticket": Own(queue),
        "queue_chance": Own(queue * int(states["slots"][0])),
    }
    structs = Structs(loop.JOB, job | stages_of(cell, world))
    loop.step_runs(structs.address())
    return pulls


def _law(cell: Cell, world: World) -> str:
    """Equal for cells that play alike, such as 10 bots of 1,000 visits and 5,000 of 2 where there is no cap."""
    return repr((cell.policy.name, cell.policy.values, stages_of(cell, world)))


def step(cells: Sequence[Cell], world: World, plan: Plan, jobs: int, advance: Advance) -> dict[Cell, Tally]:
    """Run r plays on row r of the world's rates."""
    size, stop = max(1, _RUNS_A_CALL // max(1, len(world.spread) // 50)), np.zeros(1, np.int64)
    groups = [range(first, min(first + size, plan.runs)) for first in range(0, plan.runs, size)]
    alike: dict[str, Cell] = {}
    same_as = {cell: alike.setdefault(_law(cell, world), cell) for cell in cells}
    found: dict[Cell, list[NDArray[np.float64]]] = {cell: [] for cell in alike.values()}
    pool = stopping.ThreadPool(jobs)  # even for one job, so that this thread can take Ctrl-C and stop a long run
    try:
        tasks = [(cell, pool.submit(_pulls, cell, world, plan, runs, stop)) for cell in found for runs in groups]
        for cell, task in tasks:
            found[cell].append(stopping.result_of(task))
            advance(1 / len(tasks))
    finally:
        stop[0] = 1
        pool.shutdown(cancel_futures=True)
    rounds = np.full(plan.runs, world.setting.rounds)
    return {cell: Tally({"pulls": np.concatenate(found[same_as[cell]]), "round": rounds}) for cell in cells}
