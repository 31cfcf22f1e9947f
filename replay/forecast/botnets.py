"""Bots against a deployment: which botnets to try, and how many bots each policy withstands."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from replay.attacks.bots import Botnet
from replay.attacks.spec import AttackSpec
from replay.engine.plan import Cell
from replay.forecast.model import Model
from replay.params import no_dates
from replay.policies.spec import PolicySpec
from replay.progress import Advance
from replay.records.forecast import BreakingPoint, ByBots
from replay.runs.outcome import UNIFORM, Outcome
from replay.runs.request import Request
from replay.runs.values import rounded
from replay.stats.simulated import DRAWS

_BOT_SHARE = 0.1
"""The visits of a default botnet, over the real traffic. Sellers of detection put invalid clicks at 8.5 to 17%."""
_LOUD, _QUIET = 1000, 2
"""The visits a day of a loud and of a quiet bot. ZeroAccess bots made about 1,000 clicks a day (Symantec 2013)."""
_GRID_RUNS, _BISECTION_RUNS = 12, 32
_PRECISION = 0.03
"""The relative precision to which a breaking point is found."""
_NOTICEABLE = 1e-4
"""A smaller share of the clicks is not counted as a loss."""


def one_digit(count: float) -> int:
    return max(1, int(float(f"{count:.1g}")))


def to_try(request: Request, a_day: float | None) -> list[Botnet]:
    """The named botnets. Without any, and without a budget, `fraud` and `pick` try a loud and a quiet one."""
    if request.botnets and a_day is None:
        raise no_dates(f"--bots {request.botnets[0].text} counts visits a day")
    unasked = request.command != "run" and not (request.options.budgets or request.brief) and request.bot_attacks
    if request.botnets or a_day is None or not unasked:
        return request.botnets
    visits = one_digit(_BOT_SHARE * a_day)
    loud, quiet = min(_LOUD, visits), min(_QUIET, visits)
    return list(dict.fromkeys([Botnet.of(visits // loud, loud), Botnet.of(visits // quiet, quiet)]))


@dataclass(frozen=True)
class _Kind:
    """A botnet of any size."""

    attack: AttackSpec
    like: Botnet

    def against(self, policy: PolicySpec, bots: int) -> Cell:
        botnet = Botnet.of(bots, self.like.visits, self.like.duration)
        return Cell(policy, self.attack, bots=botnet) if bots and policy.policy.learns else Cell(policy)

    @property
    def duration(self) -> str | None:
        return self.like.duration.text if self.like.duration else None


def _run_multiple(model: Model) -> int:
    """How many times the usual runs it takes to average over the rates, where the log leaves those in doubt."""
    rates = model.world.rates
    gaps = rates.max(axis=1) - rates.mean(axis=1)
    return min(math.ceil((gaps.std() / max(gaps.mean(), 1e-300) / 0.15) ** 2), 5) or 1


def breaking_points(
    policies: Sequence[PolicySpec], played: Outcome, model: Model, advance: Advance
) -> tuple[list[BreakingPoint], list[ByBots]]:
    """The fewest bots at which each policy earns less than an equal split, for each kind of bot that was `played`.

    It tries 0, 1, 3, 10, 30, ... bots, up to as many as a day has impressions, and then bisects.
    """
    assert model.deployment.pace.a_day is not None
    known = {
        (_Kind(cell.attack, replace(cell.bots, text="", bots=0)), cell.policy, cell.bots.bots): cell
        for cell in played.tallies
        if cell.attack and cell.bots
    }
    kinds = list(dict.fromkeys(kind for kind, _, _ in known))
    most = max(1, int(model.deployment.pace.a_day))
    grid = [0, *(n for power in range(14) for n in (10**power, 3 * 10**power) if n < 0.7 * most), most]
    equal_split = model.play([UNIFORM], DRAWS).regret(UNIFORM).mean
    more = _run_multiple(model)
    regret: dict[Cell, float] = {}

    def play(cells: list[Cell], runs: int) -> None:
        """Few runs see few draws of the rates, so an equal split on the same draws serves as a ratio control."""
        outcome = model.play([UNIFORM, *cells], min(runs * more, DRAWS))
        scale = equal_split / on_these if (on_these := outcome.regret(UNIFORM).mean) > 0 else 1
        regret.update({cell: scale * outcome.regret(cell).mean for cell in cells})

    play([kind.against(policy, bots) for kind in kinds for policy in policies for bots in grid], _GRID_RUNS)
    advance(0.6)
    world = model.world
    bar = equal_split + _NOTICEABLE * float(world.rates.mean()) * world.units.scale * model.deployment.horizon
    regret |= {Cell(policy): played.regret(Cell(policy)).mean for policy in policies}
    regret |= {kind.against(policy, bots): played.regret(cell).mean for (kind, policy, bots), cell in known.items()}
    brackets = {}
    for kind, policy in itertools.product(kinds, policies):
        sure = [bots for of, by, bots in known if (of, by) == (kind, policy)]
        breaks_at = {bots: regret[kind.against(policy, bots)] > bar for bots in sorted({*grid, *sure})}
        holds = max((bots for bots in sure if not breaks_at[bots]), default=0)  # they had more runs than the grid
        if (first := next((bots for bots, broken in breaks_at.items() if broken and bots >= holds), None)) is not None:
            brackets[kind, policy] = max((bots for bots in breaks_at if bots < first), default=0), first
    while middles := {
        key: min(max(round(math.sqrt(holds * breaks)), holds + 1), breaks - 1)
        for key, (holds, breaks) in brackets.items()
        if breaks - holds > max(1, _PRECISION * breaks)
    }:
        play([kind.against(policy, bots) for (kind, policy), bots in middles.items()], _BISECTION_RUNS)
        for (kind, policy), bots in middles.items():
            holds, breaks = brackets[kind, policy]
            brackets[kind, policy] = (holds, bots) if regret[kind.against(policy, bots)] > bar else (bots, breaks)
    advance(0.4)
    points = [
        BreakingPoint(p.text, kind.attack.text, kind.like.visits, kind.duration, brackets.get((kind, p), (0, None))[1])
        for kind in kinds
        for p in policies
    ]
    curves = [
        ByBots(
            kind.attack.text,
            kind.like.visits,
            kind.duration,
            grid,
            {p.text: [rounded(regret[kind.against(p, bots)]) for bots in grid] for p in policies},
            rounded(equal_split),
        )
        for kind in kinds
    ]
    return points, curves
