"""The forecast of a deployment. Each of its parts is simulated when it is first asked for."""

from collections.abc import Iterable, Sequence

import numpy as np

from replay.engine.plan import UNIFORM, Cell
from replay.engine.world import LoggedArms
from replay.forecast import horizons, posterior, reliability, threats
from replay.forecast.breaking import Breaking
from replay.forecast.cells import by_budget, obstacle
from replay.forecast.rates import estimate
from replay.forecast.simulation import SLOW_RUNS, Simulation
from replay.forecast.stepping import can_step
from replay.forecast.threats import Case
from replay.policies.spec import PolicySpec
from replay.progress import Progress, part_of
from replay.records.base import Range, number, rounded
from replay.records.forecast import (
    BarbarPayoff,
    BestArmAlone,
    BreakingPoint,
    ByHorizon,
    Defence,
    Forecast,
    ForecastEntry,
    Saving,
    Threat,
)
from replay.runs.entries import score
from replay.runs.outcome import Outcome
from replay.runs.prepared import Prepared
from replay.runs.scores import Replayed
from replay.stats.simulated import DRAWS, Simulated

_MODEL = (
    "A model, not a replay: simulated arms with {} drawn from what the log allows. "
    "The ranges hold 95% of the simulated deployments."
)
_WITHOUT_FLAGGED = " The flagged clicks are NOT in it: it shows the policies with that fraud filtered out."
_WITH_SWINGS = " All rates swing together by about {:.0%} from {} to the next, as the log's do."


class Forecaster:
    """It starts with the named policies on honest traffic. A cell's figures do not depend on what else is asked for."""

    def __init__(self, study: Prepared, log: LoggedArms, replayed: Outcome | None, progress: Progress) -> None:
        self.request, self.log, self._progress, seed = study.request, log, progress, study.request.options.seed
        rates = estimate(log.summary, replayed.best_arm.eras if isinstance(replayed, Replayed) else [])
        arms = posterior.draw(log, rates, study.swings, study.deployment.days, seed)
        self.simulation = simulation = Simulation(arms, study.deployment, seed, study.workers)
        self._all_cases = threats.cases(self.request, simulation)
        self.cases = [case for case in self._all_cases if simulation.has_target(case.attack)]
        self.listed: dict[Cell, None] = {}
        """The cells that a result lists, in the order in which they were asked for."""
        self._left_out: dict[str, None] = {}
        self.clean = self._cover([Cell(policy) for policy in self.request.policies])
        self.exposed = [cell.policy for cell in self.clean if self.cases and can_step(cell)]
        """The named policies that bots are tried on."""
        best_first = sorted(self.clean, key=lambda cell: -simulation.ctr[cell].mean)
        self.check = reliability.check(best_first, simulation, log.summary, rates, None if log.too_few() else replayed)
        self.is_trusted = self.check.reliable and not log.too_few(in_whole_log=True)
        self.warnings = [*reliability.cautions(simulation, log.summary, rates, self.check)] if self.clean else []

    def play(self, cells: Iterable[Cell]) -> Simulation:
        """Simulate these cells, and an equal split.

        Cells without an attack get the most runs, since the recommendation rests on them. In `pick`, attacks by budget
        get half the runs of other attacks, since there are many of them.
        """
        request, slots, by_runs = self.request, self.simulation.world.slots, dict[int, list[Cell]]()
        clean = DRAWS * (1 if request.brief else slots.affordable(posterior.REPEATS, 1))
        for cell in (UNIFORM, *cells):
            attacked = DRAWS if cell.bots or request.command != "pick" else DRAWS // 2
            by_runs.setdefault(slots.affordable(attacked, SLOW_RUNS) if cell.attack else clean, []).append(cell)
        advance = part_of(self._progress("Forecasting" + " fraud" * (len(by_runs) > 1), 1), len(by_runs))
        for runs, some in by_runs.items():
            self.simulation.play(some, runs, advance)
        return self.simulation

    def add(self, cells: Sequence[Cell]) -> None:
        """Simulate these cells, and list them in the result."""
        self.listed |= dict.fromkeys(cells)
        self.play(cells)

    def _cover(self, wanted: Sequence[Cell]) -> list[Cell]:
        """Add those that can be forecast, and keep the reasons why the others cannot."""
        obstacles = {cell: obstacle(cell, wanted, self.simulation, self.request) for cell in wanted}
        self._left_out |= dict.fromkeys(why for why in obstacles.values() if why)
        cells = [cell for cell, why in obstacles.items() if not (why or obstacles[Cell(cell.policy)])]
        self.add(cells)
        return cells

    def add_worst_cases(self, replayed: Iterable[Cell]) -> None:
        """Add the attacks that a policy's worst case ranges over: those that were replayed, and the usual bots."""
        request, simulation = self.request, self.simulation
        cells = by_budget(request, replayed, self.log.setting.rounds, simulation.rounds)
        cases = [case for case in self._all_cases if case.in_worst_case]
        cells += [case.against(policy) for case in cases for policy in request.policies]
        self._cover(list(dict.fromkeys([*map(Cell, request.policies), *cells])))

    def under_bots(self, policies: Sequence[PolicySpec]) -> list[Cell]:
        """These policies on honest traffic, and then under each threat."""
        return [*map(Cell, policies), *(case.against(policy) for case in self.cases for policy in policies)]

    def threats(self, policies: Sequence[PolicySpec]) -> list[Threat]:
        """What each threat takes from these policies."""
        self.add(self.under_bots(policies))
        found = []
        for case in self.cases if policies else ():
            lost = {policy.text: rounded(self.simulation.regret(case.against(policy)).mean) for policy in policies}
            share = threats.fake_share(case.attack, case.bots, self.simulation)
            found.append(Threat(case.name, case.attack.text, case.bots.text, share, lost))
        return found

    def breaking(self, wanted: Sequence[tuple[PolicySpec, Case]]) -> Breaking:
        """The search for how many bots of each of these kinds it takes to break each of these policies."""
        cells = [cell for policy, case in wanted for cell in (Cell(policy), case.against(policy))]
        return Breaking(wanted, self.play(cells))

    def first_to_break(self, policy: PolicySpec) -> list[BreakingPoint]:
        """Its breaking points under steady bots that click, which are the ones to quote, or else under any."""
        points = self.breaking([(policy, case) for case in self.cases if case.in_worst_case]).points()
        if any(point.fake_share and not (point.new_ids or point.duration) for point in points):
            return points
        return self.breaking([(policy, case) for case in self.cases]).points()

    def by_horizon(self) -> tuple[ByHorizon | None, BarbarPayoff | None]:
        """For `pick`, and wherever a horizon was given, but not for each of many groups."""
        request, cells = self.request, [cell for cell in self.clean if can_step(cell)]
        if not cells or request.brief or not (request.command == "pick" or request.options.horizon):
            return None, None
        return horizons.sweep(cells, self.simulation, request, self._progress("Forecasting other horizons", 1))

    def defence(self, policy: PolicySpec, plain: PolicySpec) -> Defence:
        """What its defences cost on honest traffic, and what they save under each threat that is listed for it."""
        gain, added = self.simulation.gain, {*policy.filters} - {*plain.filters}
        is_known = self.simulation.world.audience.knows_users or not any(each.counts_users for each in added)
        met = [case for case in self.cases if case.against(policy) in self.listed]
        savings = [Saving(c.attack.text, c.bots.text, gain(c.against(policy), over=c.against(plain))) for c in met]
        return Defence(policy.text, plain.text, gain(Cell(plain), over=Cell(policy)) if is_known else Range(), savings)

    def _best_arm(self) -> BestArmAlone:
        simulation, world, rates = self.simulation, self.simulation.world, self.simulation.world.rates
        arm, on_top = int(rates.mean(axis=0).argmax()), rates == rates.max(axis=1, keepdims=True)
        gain = simulation.clicks(Simulated.of(world.slots.page_led_by(arm, world.ranking, rates)) - simulation.baseline)
        return BestArmAlone(world.setting.arms[arm], rounded((on_top[:, arm] / on_top.sum(axis=1)).mean()), gain)

    def _description(self) -> str:
        world, flagged = self.simulation.world, _WITHOUT_FLAGGED if self.log.summary.flagged else ""
        if world.is_steady:
            return _MODEL.format("steady rates,") + flagged
        size, period = np.median(np.log(world.levels).std(axis=1)), "one day" if world.level_days == 1 else "one hour"
        return _MODEL.format("rates") + flagged + _WITH_SWINGS.format(size, period)

    def entries(self) -> list[ForecastEntry]:
        return [
            ForecastEntry(**score(cell, self.simulation), bots=cell.bots.text if cell.bots else None)
            for cell in self.listed
        ]

    def record(self) -> Forecast:
        """With the cells that are listed so far."""
        pace = self.simulation.deployment.pace
        return Forecast(
            model=self._description(),
            arms=list(self.simulation.world.setting.arms),
            rounds=self.simulation.rounds,
            draws=DRAWS,
            results=self.entries(),
            update_every=pace.update_every,
            delay=pace.delay,
            traffic=pace.a_day and number(pace.a_day),
            reliable=self.check.reliable,
            check=self.check.why,
            left_out=list(self._left_out),
            best_arm=self._best_arm(),
        )
