"""Policies and threats on one simulation. Each cell is simulated when it is first asked for."""

from collections.abc import Iterable, Sequence

from replay.engine.plan import UNIFORM, Cell
from replay.engine.world import LoggedArms
from replay.forecast import posterior, threats
from replay.forecast.cells import obstacle
from replay.forecast.simulation import SLOW_RUNS, Simulation
from replay.forecast.stepping import can_step
from replay.forecast.threats import Case
from replay.policies.spec import PolicySpec
from replay.progress import Progress, part_of
from replay.records.base import grouped, rounded
from replay.records.forecast import Threat
from replay.runs.request import Request
from replay.stats.estimate import DRAWS


class Trials:
    """It starts with the named policies on honest traffic. A cell's figures do not depend on what else is asked for."""

    def __init__(self, request: Request, log: LoggedArms, simulation: Simulation, progress: Progress) -> None:
        self.request, self.log, self.simulation, self._progress = request, log, simulation, progress
        self._all_cases = threats.cases(self.request, simulation)
        self.cases = [case for case in self._all_cases if simulation.has_target(case.attack)]
        self.usual_cases = [case for case in self.cases if case.in_worst_case]
        self.listed: dict[Cell, None] = {}
        """The cells that a result lists, in the order in which they were asked for."""
        self._left_out: dict[str, None] = {}
        self.clean = self._cover([Cell(policy) for policy in self.request.policies])
        self.exposed = [cell.policy for cell in self.clean if self.cases and can_step(cell)]
        """The named policies that bots are tried on."""

    def _runs(self, cell: Cell) -> int:
        """Honest traffic gets the most runs, as the answer rests on it. The many budgets of `pick` get the fewest."""
        world = self.simulation.world
        if cell.attack is None:
            return DRAWS * (1 if self.request.brief else world.affordable(posterior.REPEATS, 1))
        return world.affordable(DRAWS if cell.bots or self.request.command != "pick" else DRAWS // 2, SLOW_RUNS)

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
