"""Which cells a forecast covers, and why it leaves out the others."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from replay import words
from replay.engine.plan import Cell
from replay.forecast.simulation import SLOW_RUNS, Simulation
from replay.forecast.stepping import can_step
from replay.policies.static import named_arms
from replay.runs.request import Request

_MOST_SLOW_ROUNDS = {True: 20_000_000, False: 400_000_000}
"""The rounds that a policy may play one by one, over its runs and attacks: a user's class, and a built-in policy."""
_MOST_STEPS = 300_000


def by_budget(request: Request, replayed: Iterable[Cell], rounds: int, horizon: int) -> list[Cell]:
    """The attacked cells of a replay of so many rounds, with each budget taken of the horizon instead.

    Each of many groups gets them only where attacks were asked for.
    """
    if request.brief and not (request.command == "fraud" or request.options.attacks or request.options.budgets):
        return []
    pairs = [(budget.rounds(rounds), budget.rounds(horizon)) for budget in request.budgets]
    return [replace(cell, budget=ahead) for cell in replayed for budget, ahead in pairs if budget == cell.budget]


def obstacle(cell: Cell, cells: Sequence[Cell], simulation: Simulation, request: Request) -> str | None:
    """Why a cell cannot be forecast, naming what is left out with it."""
    policy, names = cell.policy, simulation.world.setting.arms
    if policy.policy.contextual:
        return f"{policy.text}: it chooses by user, and simulated arms have no users"
    fixed = policy.values.get("arm")
    if len(names) < 2 or (fixed and not set(named_arms(fixed, simulation.world.setting)) <= set(names)):
        return f"{policy.text}: its arms are not on offer at the log's end"
    if cell.attack and not simulation.has_target(cell.attack):
        return f"{cell.attack.text}: its target is not on offer at the log's end"
    if simulation.own_steps(cell) > _MOST_STEPS:
        return f"{policy.text}: it needs over {_MOST_STEPS:,} steps, which a larger --update-every avoids"
    if can_step(cell):
        return None
    if cell.bots:
        return f"bots against {policy.text}: it can only be played round by round"
    limit = _MOST_SLOW_ROUNDS[policy.source is not None] // SLOW_RUNS
    limit //= sum(c.policy == policy and not c.bots and not can_step(c) for c in cells) if cell.attack else 1
    if simulation.rounds <= limit or request.options.project:
        return None
    what = policy.text if not cell.attack else f"attacks on {policy.text}" if policy.source else cell.attack.text
    return f"{what}: played round by round, which reaches a horizon of {words.about(limit, 2)} at most"
