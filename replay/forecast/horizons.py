"""The same deployment at other lengths: where the leader changes, and from where the paper's BARBAR pays."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from replay.engine.plan import UNIFORM, Cell
from replay.forecast.simulation import MANY_STEPS, Simulation
from replay.forecast.stepping import can_step
from replay.progress import Advance
from replay.records.base import rounded
from replay.records.forecast import BarbarPayoff, ByHorizon
from replay.runs.request import Request

_HORIZONS = [10**power for power in range(3, 13)]
_RUNS = 24


def _leader(cells: Sequence[Cell], outcome: Simulation, neighbour: Cell) -> Cell:
    """The leader of the neighbouring horizon stays, unless another beats it beyond the noise of the simulation."""
    lead = outcome.ctr[best := outcome.best(cells)] - outcome.ctr[neighbour]
    return best if lead.mean > 1e-12 + 3 * lead.standard_error()[0] / math.sqrt(np.size(lead.by_run)) else neighbour


def sweep(
    cells: Sequence[Cell], own: Simulation, request: Request, advance: Advance
) -> tuple[ByHorizon, BarbarPayoff | None]:
    """The regret by horizon of clean cells that can be stepped. `own` has played them and an equal split."""
    outcomes, leaders = {own.rounds: own}, {own.rounds: own.best(cells)}
    others = [horizon for horizon in _HORIZONS if abs(math.log10(horizon / own.rounds)) > 0.2]
    for horizon in sorted(others, key=lambda horizon: abs(math.log(horizon / own.rounds))):
        other = own.lasting(horizon)
        if horizon < own.rounds or all(other.own_steps(cell) <= 2 * MANY_STEPS for cell in cells):
            outcomes[horizon] = other.play([*cells, UNIFORM], _RUNS)
            nearest = min(leaders, key=lambda known: abs(math.log(known / horizon)))
            leaders[horizon] = _leader(cells, other, leaders[nearest])
        advance(1 / len(others))
    horizons = sorted(outcomes)
    regret = {cell.policy.text: [rounded(outcomes[h].regret(cell).mean) for h in horizons] for cell in cells}
    curve = ByHorizon(horizons, regret, [leaders[horizon].policy.text for horizon in horizons])
    if not (barbar := next((cell for cell in cells if cell.policy.name == "barbar"), None)):
        return curve, None
    for outcome in map(outcomes.__getitem__, horizons):
        if outcome.regret(barbar).mean < 0.5 * outcome.regret(UNIFORM).mean:
            return curve, _barbar_payoff(barbar, cells, outcome, request)
    return curve, BarbarPayoff(barbar.policy.text, None)


def _barbar_payoff(barbar: Cell, cells: Sequence[Cell], clean: Simulation, request: Request) -> BarbarPayoff:
    if not (rivals := [cell for cell in cells if cell != barbar]):
        return BarbarPayoff(barbar.policy.text, clean.rounds)
    rival, budget = clean.best(rivals), max(budget.rounds(clean.rounds) for budget in request.budgets)
    attacks = [a for a in request.attacks if clean.has_target(a) and can_step(Cell(barbar.policy, a, budget))]
    cases = {cell: [replace(cell, attack=attack, budget=budget) for attack in attacks] for cell in (barbar, rival)}
    attacked = clean.afresh().play([*cases[barbar], *cases[rival]], _RUNS)
    ours, theirs = (max((attacked.regret(case).mean for case in cases[c]), default=0) for c in (barbar, rival))
    cost, saving = clean.regret(barbar).mean - clean.regret(rival).mean, rounded(theirs - ours) if attacks else None
    return BarbarPayoff(barbar.policy.text, clean.rounds, rival.policy.text, rounded(cost), saving)
