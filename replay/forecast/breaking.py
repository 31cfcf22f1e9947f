"""How many bots a policy withstands: until half of its gain is gone, and until it earns less than an equal split."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from replay.attacks.bots import Botnet
from replay.engine.plan import UNIFORM, Cell
from replay.forecast.simulation import Simulation
from replay.forecast.threats import Case, fake_share
from replay.policies.spec import PolicySpec
from replay.records.base import rounded
from replay.records.forecast import BreakingPoint, ByBots
from replay.stats.estimate import ALPHA, DRAWS

_GRID_RUNS, _BISECTION_RUNS = 12, 32
_PRECISION = 0.03
"""The relative precision to which a breaking point is found."""
_NOTICEABLE = 1e-4
"""A smaller share of the clicks is not counted as a loss."""


@dataclass(frozen=True)
class _Search:
    """One policy against botnets that differ from the case's only in size."""

    policy: PolicySpec
    case: Case

    @property
    def kind(self) -> tuple[str, int, str | None]:
        like = self.case.bots
        return self.case.attack.text, like.visits, like.duration.text if like.duration else None

    def botnet(self, bots: int) -> Botnet:
        like = self.case.bots
        return Botnet.of(bots, like.visits, like.duration, new_ids=like.new_ids)

    def cell(self, bots: int) -> Cell:
        if bots and self.policy.policy.learns:
            return Cell(self.policy, self.case.attack, bots=self.botnet(bots))
        return Cell(self.policy)

    def grid(self, simulation: Simulation) -> list[int]:
        """0, 1, 3, 10, 30, ... up to as many bots as a day has impressions, or for a raid of new ids the horizon."""
        is_raid = self.case.bots.new_ids and self.case.bots.duration
        most = max(1, int(simulation.deployment.pace.a_day or 0), simulation.rounds if is_raid else 0)
        return [0, *(n for power in range(14) for n in (10**power, 3 * 10**power) if n < 0.7 * most), most]


class _Regrets(dict[Cell, float]):
    def __init__(self, simulation: Simulation) -> None:
        self.simulation, self.equal_split = simulation, simulation.regret(UNIFORM).mean
        rates = simulation.world.rates
        gaps = simulation.world.slots.best_page(rates) - rates.mean(axis=1)
        self._multiple = min(math.ceil((gaps.std() / max(gaps.mean(), 1e-300) / 0.15) ** 2), 5) or 1
        """How many times the usual runs it takes to average over the rates, where the log leaves those in doubt."""

    def play(self, cells: list[Cell], runs: int) -> None:
        """Estimate these cells' regrets, with an equal split as a control variate.

        A few runs meet only a few draws of the rates. So each regret is scaled by the ratio of an equal split's regret
        on all draws to its regret on those few.
        """
        cells = [cell for cell in cells if cell not in self]
        outcome = self.simulation.afresh().play([UNIFORM, *cells], min(runs * self._multiple, DRAWS))
        scale = self.equal_split / on_these if (on_these := outcome.regret(UNIFORM).mean) > 0 else 1
        self.update({cell: scale * outcome.regret(cell).mean for cell in cells})


def gains_clearly(policy: PolicySpec, simulation: Simulation) -> bool:
    """Over an equal split, on honest traffic."""
    return (simulation.ctr[Cell(policy)] - simulation.ctr[UNIFORM]).interval().low > 0


def _bars(search: _Search, simulation: Simulation) -> tuple[float, float]:
    """Two thresholds of regret: for doing worse than an equal split, and for losing half the gain over it.

    A threshold is infinite where there may be nothing to lose: the arms may be identical, or the policy may have no
    gain. For a botnet that was asked for, the first stays finite, to agree with the mean losses shown beside it.
    """
    policy, rates, equal_split = search.policy, simulation.world.rates, simulation.regret(UNIFORM).mean
    noticeable = _NOTICEABLE * float(rates.mean())
    arms_differ = search.case.is_asked_for or np.quantile(np.ptp(rates, axis=1), ALPHA) > noticeable
    half = (simulation.regret(Cell(policy)).mean + equal_split) / 2 if gains_clearly(policy, simulation) else math.inf
    return equal_split + simulation.total(noticeable) if arms_differ else math.inf, half


class Breaking:
    """A search for each policy and kind of botnet. The simulation has an equal split, each policy, and these cases."""

    def __init__(self, wanted: Iterable[tuple[PolicySpec, Case]], simulation: Simulation) -> None:
        self._simulation, self._regret, searches = simulation, _Regrets(simulation), dict[object, _Search]()
        self._known: dict[_Search, set[int]] = {}
        """The sizes that the simulation has played, which had more runs than those of the search."""
        for policy, case in wanted:
            search = _Search(policy, case)
            search = searches.setdefault((search.kind, case.bots.new_ids, policy), search)
            self._known.setdefault(search, set()).add(case.bots.bots)
            self._regret.setdefault(Cell(policy), simulation.regret(Cell(policy)).mean)
            self._regret[search.cell(case.bots.bots)] = simulation.regret(case.against(policy)).mean

    def _play_grids(self, searches: Iterable[_Search]) -> None:
        cells = [search.cell(bots) for search in searches for bots in search.grid(self._simulation)]
        self._regret.play(cells, _GRID_RUNS)

    def _bracket(self, search: _Search, bar: float) -> tuple[int, int] | None:
        """A size at which the regret is within the bar, and the next one, at which it is not."""
        known = self._known[search]
        is_over = {bots: self._regret[search.cell(bots)] > bar for bots in {*search.grid(self._simulation), *known}}
        holds = max((bots for bots in known if not is_over[bots]), default=0)
        breaks = min((bots for bots in is_over if is_over[bots] and bots >= holds), default=None)
        return None if breaks is None else (max((bots for bots in is_over if bots < breaks), default=0), breaks)

    def points(self) -> list[BreakingPoint]:
        """All the searches try a grid of sizes, and then bisect in step."""
        bars, regret = {search: _bars(search, self._simulation) for search in self._known}, self._regret
        goals = [(search, bar) for search in bars for bar in bars[search] if bar < math.inf]
        self._play_grids(search for search, _ in goals)
        brackets = {goal: bracket for goal in goals if (bracket := self._bracket(*goal))}
        while middles := {
            goal: min(max(round(math.sqrt(holds * breaks)), holds + 1), breaks - 1)
            for goal, (holds, breaks) in brackets.items()
            if breaks - holds > max(1, _PRECISION * breaks)
        }:
            regret.play([search.cell(bots) for (search, _), bots in middles.items()], _BISECTION_RUNS)
            for (search, bar), bots in middles.items():
                holds, breaks = brackets[search, bar]
                brackets[search, bar] = (holds, bots) if regret[search.cell(bots)] > bar else (bots, breaks)
        points = []
        for search in bars:
            worse, half = (brackets.get((search, bar), (0, None))[1] for bar in bars[search])
            share = None if half is None else fake_share(search.case.attack, search.botnet(half), self._simulation)
            points.append(BreakingPoint(search.policy.text, *search.kind, worse, half, share, search.case.bots.new_ids))
        return points

    def curves(self) -> list[ByBots]:
        """Each policy's regret along the grid, for the kinds of botnet that a worst case ranges over."""
        searches, curves = [search for search in self._known if search.case.in_worst_case], dict[object, ByBots]()
        self._play_grids(searches)
        for search in searches:
            blank = ByBots(*search.kind, search.grid(self._simulation), {}, rounded(self._regret.equal_split))
            curve = curves.setdefault((search.kind, search.case.bots.new_ids), blank)
            curve.regret[search.policy.text] = [rounded(self._regret[search.cell(bots)]) for bots in curve.bots]
        return list(curves.values())
