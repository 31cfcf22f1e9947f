"""The forecast of a deployment. Each of its parts is simulated when it is first asked for."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from replay.engine.plan import UNIFORM, Cell
from replay.engine.world import LoggedArms
from replay.forecast import horizons, lead, posterior, reliability, threats
from replay.forecast.breaking import Breaking
from replay.forecast.cells import by_budget, obstacle
from replay.forecast.lead import Lead
from replay.forecast.rates import estimate
from replay.forecast.simulation import SLOW_RUNS, Simulation
from replay.forecast.stepping import can_step
from replay.forecast.threats import Case
from replay.policies.spec import PolicySpec
from replay.progress import Progress, part_of
from replay.records.base import Range, grouped, number, rounded
from replay.records.forecast import (
    BarbarPayoff,
    ByHorizon,
    Defence,
    Forecast,
    ForecastEntry,
    Saving,
    Threat,
)
from replay.runs.entries import score
from replay.runs.outcome import Outcome, Replayed
from replay.runs.prepared import Prepared
from replay.stats.estimate import DRAWS

_MODEL = (
    "A model, not a replay: simulated arms with {} drawn from what the log allows. "
    "The ranges hold 95% of the simulated deployments."
)
_WITHOUT_FLAGGED = " The flagged clicks are NOT in it: it shows the policies with that fraud filtered out."
_WITH_SWINGS = " All rates swing together by about {:.0%} from {} to the next, as the log's do."


class Forecaster:
    """The forecast of one study. It starts with the named policies on honest traffic, and checks those.

    Each further method simulates what it needs, unless that has been done. A cell's figures do not depend on what else
    is asked for, or in what order.
    """

    def __init__(self, study: Prepared, log: LoggedArms, replayed: Outcome | None, progress: Progress) -> None:
        self.request, self.log, self._progress = study.request, log, progress
        rates = estimate(log.summary, replayed.best_arm.eras if isinstance(replayed, Replayed) else [])
        arms = posterior.draw(log, rates, study.swings, study.deployment.days, study.request.options.seed)
        self.simulation = simulation = Simulation(arms, study.deployment, study.request.options.seed, study.workers)

        self._all_cases = threats.cases(self.request, simulation)
        self.cases = [case for case in self._all_cases if simulation.has_target(case.attack)]
        self.usual_cases = [case for case in self.cases if case.in_worst_case]
        self.listed: dict[Cell, None] = {}
        """The cells that a result lists, in the order in which they were asked for."""
        self._left_out: dict[str, None] = {}
        self.clean = self._cover([Cell(policy) for policy in self.request.policies])
        self.exposed = [cell.policy for cell in self.clean if self.cases and can_step(cell)]
        """The named policies that bots are tried on."""

        best_first = sorted(self.clean, key=lambda cell: -simulation.ctr[cell].mean)
        self.check = reliability.check(
            best_first, simulation, study, rates, None if log.too_few() else replayed, progress
        )
        self.is_trusted = self.check.reliable and not log.too_few(in_whole_log=True)
        self._rates, self._swings = rates, study.swings
        self._targeting = reliability.gain_from_targeting(log.summary.rates, rates) if log.summary.is_steady else 0.0
        cautions = reliability.cautions(simulation, log.summary.rates, rates, self.check, self._targeting)
        self.warnings = list(cautions) if self.clean else []

    def _runs(self, cell: Cell) -> int:
        """Honest traffic gets the most runs, as the answer rests on it. The many budgets of `pick` get the fewest."""
        slots = self.simulation.world.slots
        if cell.attack is None:
            return DRAWS * (1 if self.request.brief else slots.affordable(posterior.REPEATS, 1))
        return slots.affordable(DRAWS if cell.bots or self.request.command != "pick" else DRAWS // 2, SLOW_RUNS)

    def play(self, cells: Iterable[Cell]) -> Simulation:
        """Simulate these cells, and an equal split."""
        by_runs = grouped([UNIFORM, *cells], self._runs)
        advance = self._progress("Forecasting fraud" if len(by_runs) > 1 else "Forecasting", 1)
        for runs, some in by_runs.items():
            self.simulation.play(some, runs, part_of(advance, len(by_runs)))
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

    def under_bots(self, policies: Sequence[PolicySpec], cases: Sequence[Case] | None = None) -> list[Cell]:
        """These policies on honest traffic, and then under each of these threats, or else of all."""
        cases = self.cases if cases is None else cases
        return [*map(Cell, policies), *(case.against(policy) for case in cases for policy in policies)]

    def threats(self, policies: Sequence[PolicySpec]) -> list[Threat]:
        """What each threat takes from these policies."""
        self.add(self.under_bots(policies))
        found = []
        for case in self.cases if policies else ():
            lost = {policy.text: rounded(self.simulation.regret(case.against(policy)).mean) for policy in policies}
            share = threats.fake_share(case.attack, case.bots, self.simulation)
            found.append(
                Threat(case.name, case.attack.text, case.bots.text, share, lost, case.attack.begin, case.bots.in_words)
            )
        return found

    def breaking(self, under_usual: Sequence[PolicySpec] = (), under_all: Sequence[PolicySpec] = ()) -> Breaking:
        """The search for how many bots break these policies: bots of the usual kinds, or of every kind."""
        wanted = [(policy, case) for case in self.usual_cases for policy in under_usual]
        wanted += [(policy, case) for case in self.cases for policy in under_all]
        return Breaking(wanted, self.play(self.under_bots(under_usual, self.usual_cases) + self.under_bots(under_all)))

    def by_horizon(self) -> tuple[ByHorizon | None, BarbarPayoff | None]:
        """The same deployment at other lengths. It is for `pick` or a given horizon, and not for many groups."""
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

    def lead(self) -> Lead:
        """The leading arm, as the advice for the log's own arms needs it."""
        unsteady = self.check.why if self.clean and not self.check.reliable else None
        found = lead.find(self.simulation, self.log, self._rates, self._swings, unsteady)
        return replace(found, from_targeting=self.simulation.total(self._targeting))

    def _description(self) -> str:
        world, flagged = self.simulation.world, _WITHOUT_FLAGGED if self.log.summary.reading.flagged else ""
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
        """The forecast as a result stores it, with the cells that are listed so far."""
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
            best_arm=lead.best_arm(self.simulation),
        )
