"""The threats to a deployment: four botnets that spend the same visits, each promoting and suppressing."""

from dataclasses import dataclass

from adapters.durations import DAY, Duration
from replay.attacks.bots import BOT_ATTACKS, Botnet
from replay.attacks.spec import AttackSpec, parse_attack
from replay.engine.plan import Cell
from replay.forecast.simulation import Simulation
from replay.policies.spec import PolicySpec
from replay.records.base import rounded
from replay.runs.request import Request

_BOT_SHARE = 0.1
"""The visits of a default botnet, over the real traffic. Sellers of detection put invalid clicks at 8.5 to 17%."""
_LOUD, _QUIET = 1000, 2
"""The visits a day of a loud and of a quiet bot. ZeroAccess bots made about 1,000 clicks a day (Symantec 2013)."""
_LATER = 0.3
"""The share of the horizon at which the second raid comes."""


@dataclass(frozen=True)
class Case:
    """One threat, with one aim and one timing."""

    name: str
    attack: AttackSpec
    bots: Botnet
    in_worst_case: bool
    """Whether it is among the attacks that `deploy_under_fraud` ranges over."""
    is_asked_for: bool = False
    """Whether the user named the botnet to see its losses, in `run` or `fraud`, and not to get a recommendation."""

    def against(self, policy: PolicySpec) -> Cell:
        return Cell(policy, self.attack, bots=self.bots)


def one_digit(count: float) -> int:
    return max(1, int(float(f"{count:.1g}")))


def _real_clicks_a_day(simulation: Simulation) -> float:
    """Under an equal split."""
    return float(simulation.world.rates.mean()) * (simulation.deployment.pace.a_day or 0)


def fake_share(attack: AttackSpec, bots: Botnet, simulation: Simulation) -> float:
    """Of all the deployment's clicks under an equal split, at which a bot that promotes clicks on one visit in K."""
    days = simulation.deployment.days
    stay = min(bots.duration.days if bots.duration else days, days * (1 - attack.begin))
    fake = (attack.name == "promote") * bots.bots * bots.visits * stay / len(simulation.world.spread)
    return rounded(fake and fake / (fake + _real_clicks_a_day(simulation) * days))


def _most_like(bots: Botnet) -> str:
    if bots.duration:
        return "raid"
    return "rotating" if bots.new_ids else "loud" if bots.visits > (_LOUD * _QUIET) ** 0.5 else "quiet"


def cases(request: Request, simulation: Simulation) -> list[Case]:
    """The named botnets, or else the threats."""
    a_day, share, aims = simulation.deployment.pace.a_day, float(request.options.fake_share or 0), request.bot_attacks
    if not request.tries_bots(a_day):
        return []
    if request.botnets:
        is_asked_for = request.command != "pick"
        return [Case(_most_like(bots), aim, bots, True, is_asked_for) for aim in aims for bots in request.botnets]
    visits = one_digit(_BOT_SHARE * (a_day or 0))
    if share:
        visits = max(1, round(len(simulation.world.spread) * _real_clicks_a_day(simulation) * share / (1 - share)))
    loud, quiet = (max(1, round(visits / each)) for each in (_LOUD, _QUIET))
    steady = {
        "loud": Botnet.of(loud, round(visits / loud)),
        "quiet": Botnet.of(quiet, min(_QUIET, visits)),
        "rotating": Botnet.of(visits, 1, new_ids=True),
    }
    raid = Botnet.of(round(visits * max(simulation.deployment.days, 1)), 1, Duration("1d", DAY), new_ids=True)
    all_aims = raids = aims
    if not request.options.attacks:
        all_aims = [parse_attack(name) for name in BOT_ATTACKS]
        raids = [*all_aims, *(parse_attack(f"{name}:when={_LATER}") for name in BOT_ATTACKS)]
    found = [Case(name, aim, net, aim in aims and not net.new_ids) for name, net in steady.items() for aim in all_aims]
    return [*found, *(Case("raid", aim, raid, False) for aim in raids)]
