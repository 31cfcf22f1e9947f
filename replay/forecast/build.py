"""The forecast, in two steps: `run` gives what a decision rests on, and `complete` adds what follows from one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import msgspec
import numpy as np

from adapters import Note
from replay.engine.plan import Cell
from replay.forecast import botnets, defences, horizons, reliability
from replay.forecast.cells import covered
from replay.forecast.model import REPEATS, Model
from replay.policies.spec import PolicySpec
from replay.progress import Advance, part_of, unwatched
from replay.records.forecast import BestArmAlone, BreakingPoint, Defence, Forecast, ForecastEntry
from replay.runs.deployment import Deployment
from replay.runs.entries import score
from replay.runs.outcome import Outcome
from replay.runs.request import Request
from replay.runs.traffic import Traffic
from replay.runs.values import number, rounded
from replay.stats.estimate import Estimate
from replay.stats.simulated import DRAWS, ForecastScorer

MODEL = (
    "A model, not a replay: simulated arms with steady rates, drawn from what the log allows. "
    "The ranges hold 95% of the simulated deployments."
)
_WITHOUT_FLAGGED = " The flagged clicks are NOT in it: it shows the policies with that fraud filtered out."


@dataclass(frozen=True)
class Simulation:
    """The named policies in the deployment, clean and under attack."""

    model: Model
    cells: list[Cell]
    left_out: list[str]
    outcome: Outcome
    check: reliability.Reliability
    advance: Advance
    """The progress bar, of which `run` fills a third and `complete` the rest."""

    @property
    def logged_split(self) -> Estimate:
        """The click rate that the log's split of the traffic would earn."""
        return ForecastScorer(self.model.world).of_split(self.model.logged_split)


@dataclass(frozen=True)
class Records:
    """The parts of a result that come from the forecast."""

    forecast: Forecast | None = None
    breaking_points: list[BreakingPoint] = field(default_factory=list)
    defences: list[Defence] = field(default_factory=list)
    warnings: list[Note] = field(default_factory=list)


def is_wanted(request: Request, deployment: Deployment) -> bool:
    options, bots = request.options, botnets.to_try(request, deployment.pace.a_day)
    return options.live is None and bool(request.command == "pick" or options.horizon or options.project or bots)


def _tries_defences(request: Request, cells: Sequence[Cell]) -> bool:
    return request.command == "pick" and not request.brief and any(cell.bots for cell in cells)


def _entry(cell: Cell, outcome: Outcome) -> ForecastEntry:
    loss = outcome.clicks(outcome.ctr[Cell(cell.policy)] - outcome.ctr[cell])
    bots = cell.bots.text if cell.bots else None
    return ForecastEntry(**msgspec.structs.asdict(score(cell, outcome)), bots=bots, loss=loss)


def _best_arm(simulation: Simulation) -> BestArmAlone:
    world, rates = simulation.model.world, simulation.model.world.rates
    arm, on_top = int(rates.mean(axis=0).argmax()), rates == rates.max(axis=1, keepdims=True)
    alone = ForecastScorer(world).of_split(np.eye(1, rates.shape[1], arm)[0])
    chance = rounded((on_top[:, arm] / on_top.sum(axis=1)).mean())
    return BestArmAlone(world.setting.arms[arm], chance, simulation.outcome.clicks(alone - simulation.logged_split))


def _play(cells: Sequence[Cell], model: Model, request: Request, repeats: int, advance: Advance = unwatched) -> Outcome:
    """A decision rests on the clean cells, so they get more runs. `pick` has many by budget, which get fewer."""

    def runs(cell: Cell) -> int:
        return DRAWS * repeats if not cell.attack else DRAWS if cell.bots or request.command != "pick" else DRAWS // 2

    outcome, counts = model.play([], DRAWS), set(map(runs, cells))
    for count in sorted(counts):
        part = model.play([cell for cell in cells if runs(cell) == count], count, part_of(advance, len(counts)))
        outcome = replace(outcome, tallies=outcome.tallies | part.tallies)
    return outcome


def run(
    request: Request, model: Model, logged: Traffic, replayed: Sequence[Cell], against: Outcome | None, advance: Advance
) -> Simulation:
    """`replayed` are the replay's cells. `against` is their outcome, if it has enough clicks to serve as a check."""
    cells, left_out = covered(request, replayed, logged.world.setting.rounds, model)
    advance = part_of(advance, 3)
    outcome = _play(cells, model, request, 1 if request.brief else REPEATS, advance)
    check = reliability.check([cell for cell in cells if not cell.attack], model, logged, against)
    return Simulation(model, cells, left_out, outcome, check, advance)


def complete(simulation: Simulation, request: Request, logged: Traffic, to_defend: PolicySpec | None) -> Records:
    """Add the defences for one policy, the other horizons and the breaking points."""
    model, cells, advance = simulation.model, simulation.cells, simulation.advance
    clean, bots = [cell for cell in cells if not cell.attack], [cell for cell in cells if cell.bots]
    exposed = [cell for cell in bots if cell.policy == to_defend and cell.policy.policy.learns]
    defended = defences.variants(exposed[0].policy, model) if exposed and _tries_defences(request, cells) else []
    added = [case for spec in defended for case in (Cell(spec), *(replace(cell, policy=spec) for cell in exposed))]
    added = [cell for cell in added if cell not in cells]
    outcome = replace(simulation.outcome, tallies=simulation.outcome.tallies | _play(added, model, request, 1).tallies)
    sweeps = not request.brief and (request.command == "pick" or request.options.horizon)
    by_horizon, barbar = horizons.sweep(clean if sweeps else [], model, outcome, request, advance)
    under_bots = list(dict.fromkeys([*(cell.policy for cell in bots), *defended]))
    points, by_bots = botnets.breaking_points(under_bots, outcome, model, advance) if bots else ([], [])
    pace = model.deployment.pace
    forecast = Forecast(
        model=MODEL + (_WITHOUT_FLAGGED if logged.summary and logged.summary.flagged else ""),
        arms=list(model.world.setting.arms),
        rounds=model.deployment.horizon,
        draws=DRAWS,
        results=[_entry(cell, outcome) for cell in (*cells, *added)],
        update_every=pace.update_every,
        delay=pace.delay,
        traffic=pace.a_day and number(pace.a_day),
        reliable=simulation.check.reliable,
        check=simulation.check.why,
        left_out=simulation.left_out,
        best_arm=_best_arm(simulation),
        by_horizon=by_horizon,
        by_bots=by_bots,
        barbar=barbar,
    )
    compared = [defences.compared(spec, exposed[0].policy, exposed, outcome) for spec in defended]
    warnings = list(reliability.cautions(model, logged, simulation.check)) if clean else []
    return Records(forecast, points, compared, warnings)
