"""The same deployment at other lengths: where the leader changes, and from where the paper's BARBAR pays."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from replay.engine.plan import Cell
from replay.forecast.model import Model
from replay.forecast.simulation import MANY_STEPS
from replay.forecast.stepping import can_step, own_steps
from replay.progress import Advance
from replay.records.forecast import BarbarPayoff, ByHorizon
from replay.runs.outcome import UNIFORM, Outcome
from replay.runs.request import Request
from replay.runs.values import rounded
from replay.stats.simulated import DRAWS

_HORIZONS = [10**power for power in range(3, 13)]
_RUNS = 24


def _leader(cells: Sequence[Cell], outcome: Outcome, neighbour: Cell) -> Cell:
    """The leader of the neighbouring horizon stays, unless another beats it beyond the noise of the simulation."""
    best = max(cells, key=lambda cell: outcome.ctr[cell].mean)
    lead = outcome.ctr[best] - outcome.ctr[neighbour]
    return best if lead.mean > 1e-12 + 3 * lead.standard_error()[0] / math.sqrt(np.size(lead.by_run)) else neighbour


def _is_quick(cells: Sequence[Cell], model: Model, horizon: int) -> bool:
    longer = model.lasting(horizon)
    return all(own_steps(cell, longer.world, longer.plan) <= 2 * MANY_STEPS for cell in cells)


def sweep(
    cells: Sequence[Cell], model: Model, own: Outcome, request: Request, advance: Advance
) -> tuple[ByHorizon | None, BarbarPayoff | None]:
    """The clean cells' regret by horizon. `own` is their outcome at the horizon of the deployment itself."""
    if not (cells := [cell for cell in cells if can_step(cell)]):
        return None, None
    others = [horizon for horizon in _HORIZONS if abs(math.log10(horizon / model.deployment.horizon)) > 0.2]
    others = [horizon for horizon in others if horizon < model.deployment.horizon or _is_quick(cells, model, horizon)]
    own = replace(own, tallies=model.play([UNIFORM], DRAWS).tallies | own.tallies)
    outcomes, leaders = (
        {model.deployment.horizon: own},
        {model.deployment.horizon: max(cells, key=lambda c: own.ctr[c].mean)},
    )
    for horizon in sorted(others, key=lambda horizon: abs(math.log(horizon / model.deployment.horizon))):
        outcomes[horizon] = model.lasting(horizon).play([*cells, UNIFORM], _RUNS)
        nearest = min(leaders, key=lambda known: abs(math.log(known / horizon)))
        leaders[horizon] = _leader(cells, outcomes[horizon], leaders[nearest])
        advance(1 / len(others))
    horizons = sorted(outcomes)
    regret = {cell.policy.text: [rounded(outcomes[h].regret(cell).mean) for h in horizons] for cell in cells}
    curve = ByHorizon(horizons, regret, [leaders[horizon].policy.text for horizon in horizons])
    if not (barbar := next((cell for cell in cells if cell.policy.name == "barbar"), None)):
        return curve, None
    for horizon in horizons:
        if outcomes[horizon].regret(barbar).mean < 0.5 * outcomes[horizon].regret(UNIFORM).mean:
            return curve, _barbar_payoff(barbar, cells, model.lasting(horizon), outcomes[horizon], request)
    return curve, BarbarPayoff(barbar.policy.text, None)


def _barbar_payoff(barbar: Cell, cells: Sequence[Cell], model: Model, clean: Outcome, request: Request) -> BarbarPayoff:
    if not (rivals := [cell for cell in cells if cell != barbar]):
        return BarbarPayoff(barbar.policy.text, model.deployment.horizon)
    rival = max(rivals, key=lambda cell: clean.ctr[cell].mean)
    budget = max(budget.rounds(model.deployment.horizon) for budget in request.budgets)
    attacks = [a for a in request.attacks if model.has_target(a) and can_step(Cell(barbar.policy, a, budget))]
    cases = {cell: [replace(cell, attack=attack, budget=budget) for attack in attacks] for cell in (barbar, rival)}
    attacked = model.play([*cases[barbar], *cases[rival]], _RUNS)
    ours, theirs = (max((attacked.regret(case).mean for case in cases[c]), default=0) for c in (barbar, rival))
    cost, saving = clean.regret(barbar).mean - clean.regret(rival).mean, rounded(theirs - ours) if attacks else None
    return BarbarPayoff(barbar.policy.text, model.deployment.horizon, rival.policy.text, rounded(cost), saving)
