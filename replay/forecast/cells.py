"""Which cells a forecast covers, and why it leaves out the others."""

from collections.abc import Sequence
from dataclasses import replace

from replay.engine.plan import Cell
from replay.forecast import threats
from replay.forecast.model import Model
from replay.forecast.simulation import SLOW_RUNS
from replay.forecast.stepping import can_step, own_steps
from replay.policies.static import named_arms
from replay.runs.request import Request
from replay.runs.values import roughly

_MOST_SLOW_ROUNDS = {True: 20_000_000, False: 400_000_000}
"""The rounds that a policy may play one by one, over its runs and attacks: a user's class, and a built-in policy."""
_MOST_STEPS = 300_000


def _wanted(request: Request, replayed: Sequence[Cell], rounds: int, model: Model) -> list[Cell]:
    """The replay's cells, with each budget taken of the horizon; then the botnets."""
    cells = [cell for cell in replayed if cell.attack is None]
    options = request.options
    if options.answer_only and len(cells) == len(replayed):
        return cells
    if not request.brief or request.command == "fraud" or options.attacks or options.budgets:
        for cell in replayed:
            budgets = [budget for budget in request.budgets if cell.attack and budget.rounds(rounds) == cell.budget]
            cells += [replace(cell, budget=budget.rounds(model.deployment.horizon)) for budget in budgets]
    cases = [case for case in threats.cases(request, model) if case.in_worst_case]
    cells += [case.against(policy) for case in cases for policy in request.policies]
    return list(dict.fromkeys(cells))


def _obstacle(cell: Cell, cells: Sequence[Cell], model: Model, request: Request) -> str | None:
    """Why a cell cannot be forecast, naming what is left out with it."""
    policy, names = cell.policy, model.world.setting.arms
    if policy.policy.contextual:
        return f"{policy.text}: it chooses by user, and simulated arms have no users"
    fixed = policy.values.get("arm")
    if len(names) < 2 or (fixed and not set(named_arms(fixed, names, model.world.setting.slots)) <= set(names)):
        return f"{policy.text}: its arms are not on offer at the log's end"
    if cell.attack and not model.has_target(cell.attack):
        return f"{cell.attack.text}: its target is not on offer at the log's end"
    if own_steps(cell, model.world, model.plan) > _MOST_STEPS:
        return f"{policy.text}: it needs over {_MOST_STEPS:,} steps, which a larger --update-every avoids"
    if can_step(cell):
        return None
    if cell.bots:
        return f"bots against {policy.text}: it can only be played round by round"
    limit = _MOST_SLOW_ROUNDS[policy.source is not None] // SLOW_RUNS
    limit //= sum(c.policy == policy and not c.bots and not can_step(c) for c in cells) if cell.attack else 1
    if model.deployment.horizon <= limit or request.options.project:
        return None
    what = policy.text if not cell.attack else f"attacks on {policy.text}" if policy.source else cell.attack.text
    return f"{what}: played round by round, which reaches a horizon of {roughly(limit)} at most"


def covered(request: Request, replayed: Sequence[Cell], rounds: int, model: Model) -> tuple[list[Cell], list[str]]:
    """The cells to forecast, given those of a replay of so many rounds, and the reasons for leaving some out."""
    wanted = _wanted(request, replayed, rounds, model)
    obstacles = {cell: _obstacle(cell, wanted, model, request) for cell in wanted}
    cells = [cell for cell in wanted if not (obstacles[cell] or obstacles[Cell(cell.policy)])]
    return cells, list(dict.fromkeys(why for why in obstacles.values() if why))
