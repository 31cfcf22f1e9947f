"""The forecast of a deployment. Each of its parts is simulated when it is first asked for."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from replay.engine.plan import Cell
from replay.engine.world import LoggedArms
from replay.forecast import horizons, lead, posterior, reliability
from replay.forecast.breaking import Breaking
from replay.forecast.cells import by_budget
from replay.forecast.lead import Lead
from replay.forecast.rates import estimate
from replay.forecast.simulation import Simulation
from replay.forecast.stepping import can_step
from replay.forecast.trials import Trials
from replay.policies.spec import PolicySpec
from replay.progress import Progress
from replay.records.base import Range, number
from replay.records.forecast import (
    BarbarPayoff,
    ByHorizon,
    Defence,
    Forecast,
    ForecastEntry,
    Saving,
)
from replay.runs.entries import score
from replay.runs.outcome import Outcome
from replay.runs.prepared import Prepared
from replay.stats.estimate import DRAWS

_MODEL = (
    "A model, not a replay: simulated arms with {} drawn from what the log allows. "
    "The ranges hold 95% of the simulated deployments."
)
_WITHOUT_FLAGGED = " The flagged clicks are NOT in it: it shows the policies with that fraud filtered out."
_WITH_SWINGS = " All rates swing together by about {:.0%} from {} to the next, as the log's do."


class Forecaster(Trials):
    """The forecast of one study on steady arms. It checks the named policies at once, and plays others as asked."""

    def __init__(self, study: Prepared, log: LoggedArms, replayed: Outcome | None, progress: Progress) -> None:
        rates = estimate(log.summary)
        arms = posterior.draw(log, rates, study.swings, study.deployment.days, study.request.options.seed)
        simulation = Simulation(arms, study.deployment, study.request.options.seed, study.workers)
        super().__init__(study.request, log, simulation, progress)
        best_first = sorted(self.clean, key=lambda cell: -simulation.ctr[cell].mean)
        self.check = reliability.check(
            best_first, simulation, study, rates, None if log.too_few() else replayed, progress
        )
        self.is_trusted = self.check.reliable and not log.too_few(in_whole_log=True)
        self._rates, self._swings = rates, study.swings
        self._targeting = reliability.gain_from_targeting(log.summary.rates, rates) if log.summary.is_steady else 0.0
        cautions = reliability.cautions(simulation, log.summary.rates, rates, self.check, self._targeting)
        self.warnings = list(cautions) if self.clean else []

    def add_worst_cases(self, replayed: Iterable[Cell], rounds: int) -> None:
        """Add the attacks that a worst case ranges over: those replayed in these rounds, and the usual bots."""
        request, simulation = self.request, self.simulation
        cells = by_budget(request, replayed, rounds, simulation.rounds)
        cases = [case for case in self._all_cases if case.in_worst_case]
        cells += [case.against(policy) for case in cases for policy in request.policies]
        self._cover(list(dict.fromkeys([*map(Cell, request.policies), *cells])))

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
