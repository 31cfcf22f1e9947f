"""How many bots a policy withstands: until half of its gain is gone, and until it earns less than an equal split."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from replay.attacks.bots import Botnet
from replay.engine.plan import Cell
from replay.forecast.model import Model
from replay.forecast.threats import Case, fake_share
from replay.policies.spec import PolicySpec
from replay.records.forecast import BreakingPoint, ByBots
from replay.runs.outcome import UNIFORM, Outcome
from replay.runs.values import rounded
from replay.stats.estimate import ALPHA
from replay.stats.simulated import DRAWS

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

    def grid(self, model: Model) -> list[int]:
        """0, 1, 3, 10, 30, ... up to as many bots as a day has impressions, or for a raid of new ids the horizon."""
        is_raid = self.case.bots.new_ids and self.case.bots.duration
        most = max(1, int(model.deployment.pace.a_day or 0), model.deployment.horizon if is_raid else 0)
        return [0, *(n for power in range(14) for n in (10**power, 3 * 10**power) if n < 0.7 * most), most]


def _run_multiple(model: Model) -> int:
    """How many times the usual runs it takes to average over the rates, where the log leaves those in doubt."""
    rates = model.world.rates
    gaps = model.world.ceiling() - rates.mean(axis=1)
    return min(math.ceil((gaps.std() / max(gaps.mean(), 1e-300) / 0.15) ** 2), 5) or 1


class _Regrets(dict[Cell, float]):
    def __init__(self, model: Model, played: Outcome) -> None:
        self.model, self.equal_split = model, played.regret(UNIFORM).mean

    def play(self, cells: list[Cell], runs: int) -> None:
        """Estimate these cells' regrets, with an equal split as a control variate.

        A few runs meet only a few draws of the rates. So each regret is scaled by the ratio of an equal split's regret
        on all draws to its regret on those few.
        """
        cells = [cell for cell in cells if cell not in self]
        outcome = self.model.play([UNIFORM, *cells], min(runs * _run_multiple(self.model), DRAWS))
        scale = self.equal_split / on_these if (on_these := outcome.regret(UNIFORM).mean) > 0 else 1
        self.update({cell: scale * outcome.regret(cell).mean for cell in cells})


def gains_clearly(policy: PolicySpec, outcome: Outcome) -> bool:
    """Over an equal split, on honest traffic."""
    return (outcome.ctr[Cell(policy)] - outcome.ctr[UNIFORM]).interval().low > 0


def _bars(search: _Search, played: Outcome, model: Model) -> tuple[float, float]:
    """Two thresholds of regret: for doing worse than an equal split, and for losing half the gain over it.

    A threshold is infinite where there may be nothing to lose: the arms may be identical, or the policy may have no
    gain. For a botnet that was asked for, the first stays finite, to agree with the mean losses shown beside it.
    """
    policy, rates, equal_split = search.policy, model.world.rates, played.regret(UNIFORM).mean
    noticeable = _NOTICEABLE * float(rates.mean())
    arms_differ = search.case.is_asked_for or np.quantile(np.ptp(rates, axis=1), ALPHA) > noticeable
    half = (played.regret(Cell(policy)).mean + equal_split) / 2 if gains_clearly(policy, played) else math.inf
    return equal_split + played.total(noticeable) if arms_differ else math.inf, half


def breaking_points(
    wanted: Sequence[tuple[PolicySpec, Case]], played: Outcome, model: Model, *, curves: bool
) -> tuple[list[BreakingPoint], list[ByBots]]:
    """It tries a grid of sizes and then bisects. `played` has an equal split, each policy, and each of these cases."""
    if not wanted:
        return [], []
    searches, sure = dict[object, _Search](), dict[_Search, dict[int, float]]()
    for policy, case in wanted:
        search = _Search(policy, case)
        search = searches.setdefault((search.kind, case.bots.new_ids, policy), search)
        sure.setdefault(search, {})[case.bots.bots] = played.regret(case.against(policy)).mean
    regret = _Regrets(model, played)
    regret |= {Cell(search.policy): played.regret(Cell(search.policy)).mean for search in sure}
    regret |= {search.cell(bots): lost for search, known in sure.items() for bots, lost in known.items()}
    bars, brackets = {search: _bars(search, played, model) for search in sure}, {}
    needed = [search for search in sure if min(bars[search]) < math.inf or (curves and search.case.in_worst_case)]
    regret.play([search.cell(bots) for search in needed for bots in search.grid(model)], _GRID_RUNS)
    for search, known in sure.items():
        for bar in {*bars[search]} - {math.inf}:
            breaks_at = {bots: regret[search.cell(bots)] > bar for bots in sorted({*search.grid(model), *known})}
            holds = max((bots for bots in known if not breaks_at[bots]), default=0)  # they had more runs than the grid
            if broken := [bots for bots, breaks in breaks_at.items() if breaks and bots >= holds]:
                brackets[search, bar] = max((bots for bots in breaks_at if bots < broken[0]), default=0), broken[0]
    while middles := {
        key: min(max(round(math.sqrt(holds * breaks)), holds + 1), breaks - 1)
        for key, (holds, breaks) in brackets.items()
        if breaks - holds > max(1, _PRECISION * breaks)
    }:
        regret.play([search.cell(bots) for (search, _), bots in middles.items()], _BISECTION_RUNS)
        for (search, bar), bots in middles.items():
            holds, breaks = brackets[search, bar]
            brackets[search, bar] = (holds, bots) if regret[search.cell(bots)] > bar else (bots, breaks)
    points, by_kind = [], dict[object, ByBots]()
    for search in sure:
        worse, half = (brackets.get((search, bar), (0, None))[1] for bar in bars[search])
        share = None if half is None else rounded(fake_share(search.case.attack, search.botnet(half), model))
        points.append(BreakingPoint(search.policy.text, *search.kind, worse, half, share, search.case.bots.new_ids))
        if curves and search.case.in_worst_case:
            grid = search.grid(model)
            curve = by_kind.setdefault(
                (search.kind, search.case.bots.new_ids), ByBots(*search.kind, grid, {}, rounded(regret.equal_split))
            )
            curve.regret[search.policy.text] = [rounded(regret[search.cell(bots)]) for bots in grid]
    return points, list(by_kind.values())
