"""The forecast, in two steps: `run` gives what a decision rests on, and `complete` adds what follows from one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import msgspec
import numpy as np

from adapters import Note
from replay.engine.plan import Cell
from replay.forecast import defences, horizons, reliability, threats
from replay.forecast.breaking import breaking_points
from replay.forecast.cells import covered
from replay.forecast.model import REPEATS, Model
from replay.forecast.simulation import SLOW_RUNS
from replay.forecast.stepping import can_step
from replay.forecast.threats import Case
from replay.policies.spec import PolicySpec
from replay.progress import Advance, part_of, unwatched
from replay.records.forecast import BestArmAlone, BreakingPoint, Defence, Forecast, ForecastEntry, Threat
from replay.runs.deployment import Deployment
from replay.runs.entries import score
from replay.runs.outcome import UNIFORM, Outcome
from replay.runs.request import Request
from replay.runs.traffic import Traffic
from replay.runs.values import number, rounded
from replay.stats.estimate import Estimate
from replay.stats.simulated import DRAWS, ForecastScorer, Simulated

MODEL = (
    "A model, not a replay: simulated arms with steady rates, drawn from what the log allows. "
    "The ranges hold 95% of the simulated deployments."
)
_WITHOUT_FLAGGED = " The flagged clicks are NOT in it: it shows the policies with that fraud filtered out."
_WITH_SWINGS = " All rates swing together by about {:.0%} from {} to the next, as the log's do."


@dataclass
class Simulation:
    """The named policies in the deployment, clean and under attack. `play` adds to it."""

    request: Request
    model: Model
    cells: list[Cell]
    left_out: list[str]
    outcome: Outcome
    advance: Advance
    """The progress bar, of which `run` fills a third and `complete` the rest."""
    check: reliability.Reliability = field(init=False)

    def play(self, cells: Sequence[Cell], advance: Advance = unwatched) -> Outcome:
        """Simulate these cells, and add them to the outcome.

        Cells without an attack get the most runs, since the recommendation rests on them. In `pick`, attacks by budget
        get half the runs of other attacks, since there are many of them. A run on ranked lists costs as much as one
        for each slot, so those get fewer.
        """
        request, slots, by_runs = self.request, self.model.world.setting.slots, dict[int, list[Cell]]()
        clean = DRAWS * (1 if request.brief else max(REPEATS // slots, 1))
        for cell in cells:
            attacked = DRAWS if cell.bots or request.command != "pick" else DRAWS // 2
            by_runs.setdefault(max(attacked // slots, SLOW_RUNS) if cell.attack else clean, []).append(cell)
        for runs, some in by_runs.items():
            self.outcome = self.model.extend(self.outcome, some, runs, part_of(advance, len(by_runs)))
        return self.outcome

    @property
    def logged_split(self) -> Estimate:
        """The click rate that the log's split of the traffic would earn."""
        return ForecastScorer(self.model.world).of_split(self.model.logged_split)

    @cached_property
    def cases(self) -> list[Case]:
        return [case for case in threats.cases(self.request, self.model) if self.model.has_target(case.attack)]

    @property
    def steppable(self) -> list[PolicySpec]:
        """The policies that bots can be tried on."""
        return [cell.policy for cell in self.cells if not cell.attack and can_step(cell)]

    def to_threaten(self, leader: PolicySpec | None) -> list[PolicySpec]:
        """The policies to simulate under the threats.

        If only the short answer is printed, they are the leader and the policies that are made for corruption.
        """
        return [
            policy
            for policy in (self.steppable if self.cases else ())
            if not self.request.options.answer_only or policy == leader or policy.policy.is_robust
        ]

    def threaten(self, policies: Sequence[PolicySpec], advance: Advance = unwatched) -> Outcome:
        attacked = [case.against(policy) for case in self.cases for policy in policies]
        return self.play([UNIFORM, *map(Cell, policies), *attacked], advance)


@dataclass(frozen=True)
class Records:
    """The parts of a result that come from the forecast."""

    forecast: Forecast | None = None
    breaking_points: list[BreakingPoint] = field(default_factory=list)
    defences: list[Defence] = field(default_factory=list)
    threats: list[Threat] = field(default_factory=list)
    warnings: list[Note] = field(default_factory=list)


def is_wanted(request: Request, deployment: Deployment) -> bool:
    options, bots = request.options, threats.are_tried(request, deployment.pace.a_day)
    return options.live is None and bool(request.command == "pick" or options.horizon or options.project or bots)


def _entry(cell: Cell, outcome: Outcome) -> ForecastEntry:
    loss = outcome.clicks(outcome.ctr[Cell(cell.policy)] - outcome.ctr[cell])
    bots = cell.bots.text if cell.bots else None
    return ForecastEntry(**msgspec.structs.asdict(score(cell, outcome)), bots=bots, loss=loss)


def _threat(case: Case, policies: Sequence[PolicySpec], outcome: Outcome, model: Model) -> Threat:
    lost = {policy.text: rounded(outcome.regret(case.against(policy)).mean) for policy in policies}
    share = rounded(threats.fake_share(case.attack, case.bots, model))
    return Threat(case.name, case.attack.text, case.bots.text, share, lost)


def _best_arm(simulation: Simulation) -> BestArmAlone:
    world, rates = simulation.model.world, simulation.model.world.rates
    arm, on_top = int(rates.mean(axis=0).argmax()), rates == rates.max(axis=1, keepdims=True)
    alone = ForecastScorer(world).of_split(np.eye(1, rates.shape[1], arm)[0])
    if (slots := world.setting.slots) > 1:  # on its own means at the top of the best page
        alone = Simulated.of((rates[:, list(world.ranking[:slots])] * world.shares).sum(axis=1))
    chance = rounded((on_top[:, arm] / on_top.sum(axis=1)).mean())
    return BestArmAlone(world.setting.arms[arm], chance, simulation.outcome.clicks(alone - simulation.logged_split))


def run(
    request: Request, model: Model, logged: Traffic, replayed: Sequence[Cell], against: Outcome | None, advance: Advance
) -> Simulation:
    """`replayed` are the replay's cells. `against` is their outcome, if it has enough clicks to serve as a check."""
    cells, left_out = covered(request, replayed, logged.world.setting.rounds, model)
    simulation = Simulation(request, model, cells, left_out, model.play([], DRAWS), part_of(advance, 3))
    outcome = simulation.play(cells, simulation.advance)
    best_first = sorted((cell for cell in cells if not cell.attack), key=lambda cell: -outcome.ctr[cell].mean)
    simulation.check = reliability.check(best_first, model, logged, against)
    return simulation


def _description(model: Model, logged: Traffic) -> str:
    text = MODEL + _WITHOUT_FLAGGED * bool(logged.summary and logged.summary.flagged)
    if (levels := model.world.levels) is not None:
        period = "one day" if model.world.level_days == 1 else "one hour"
        text = text.replace("steady rates,", "rates") + _WITH_SWINGS.format(
            np.median(np.log(levels).std(axis=1)), period
        )
    return text


def complete(simulation: Simulation, logged: Traffic, plain: PolicySpec | None, advised: PolicySpec | None) -> Records:
    """Add the threats, the breaking points, the other horizons, and the defences for the `plain` policy."""
    request, model, cases = simulation.request, simulation.model, simulation.cases
    everything, named = not request.options.answer_only, simulation.steppable if cases else []
    clean = [cell for cell in simulation.cells if not cell.attack]
    leader = plain or max(named, key=lambda policy: simulation.outcome.ctr[Cell(policy)].mean, default=None)
    usual, is_defended = [case for case in cases if case.in_worst_case], plain in named and not request.brief
    variants = defences.variants(plain, model) if plain and plain.policy.learns and is_defended and everything else []
    added = [cell for spec in variants for cell in (Cell(spec), *(case.against(spec) for case in usual))]
    advice = [advised] if advised and advised != plain else []
    threatened = list(dict.fromkeys([*simulation.to_threaten(leader), *advice]))
    simulation.play(added)
    outcome = simulation.threaten(threatened, simulation.advance)
    added += [*map(Cell, advice), *(case.against(policy) for case in cases for policy in threatened)]
    searched = [(policy, case) for case in usual for policy in (*named, *variants) if everything or policy == leader]
    others = [(policy, case) for case in cases for policy in (leader, *advice * everything) if policy in threatened]
    points, by_bots = breaking_points([*searched, *others * everything], outcome, model, curves=everything)
    if not (everything or any(point.fake_share and not (point.new_ids or point.duration) for point in points)):
        points, _ = breaking_points(others, outcome, model, curves=False)  # the answer quotes steady bots if it can
    sweeps = everything and not request.brief and (request.command == "pick" or request.options.horizon)
    by_horizon, barbar = horizons.sweep(clean if sweeps else [], model, outcome, request, simulation.advance)
    pace = model.deployment.pace
    forecast = Forecast(
        model=_description(model, logged),
        arms=list(model.world.setting.arms),
        rounds=model.deployment.horizon,
        draws=DRAWS,
        results=[_entry(cell, outcome) for cell in dict.fromkeys([*simulation.cells, *added])],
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
    compared = [defences.compared(spec, plain, cases, outcome) for spec in dict.fromkeys([*variants, *advice]) if plain]
    warnings = list(reliability.cautions(model, logged, simulation.check)) if clean else []
    return Records(
        forecast, points, compared, [_threat(case, threatened, outcome, model) for case in cases if named], warnings
    )
