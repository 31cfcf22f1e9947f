"""The defences to advise: those that the team can have, that cost little, and that stop a threat."""

from collections.abc import Iterable
from dataclasses import dataclass

from replay.engine.plan import UNIFORM, Cell
from replay.forecast.breaking import gains_clearly
from replay.forecast.build import Forecaster
from replay.forecast.simulation import Simulation
from replay.forecast.threats import Case, one_digit
from replay.policies.defences.screen import Screen
from replay.policies.spec import PolicySpec
from replay.records.base import rounded
from replay.records.verdict import Defended

_USUAL_CAP = "5"
_CHEAP = 0.02
"""The share of the honest gain that the defences may cost."""
_WORSE = 0.1
"""Defences make a threat worse if they lose this share of the honest gain more than the plain policy does."""
_TRIAL_RUNS = 50


def _names(cases: Iterable[Case]) -> list[str]:
    return list(dict.fromkeys(case.name for case in cases))


@dataclass(frozen=True)
class _Judge:
    """A plain policy and its defended forms against the threats, by their gains over an equal split."""

    outcome: Simulation
    plain: PolicySpec
    cases: list[Case]

    def gain(self, cell: Cell, over: Cell = UNIFORM) -> float:
        return self.outcome.total((self.outcome.ctr[cell] - self.outcome.ctr[over]).mean)

    def cost(self, policy: PolicySpec) -> float:
        return self.gain(Cell(self.plain), over=Cell(policy))

    def falls(self, policy: PolicySpec) -> list[str]:
        half = self.gain(Cell(policy)) / 2
        return _names(case for case in self.cases if self.gain(case.against(policy)) < half)

    def is_worth_it(self, policy: PolicySpec) -> bool:
        is_cheap = self.cost(policy) < _CHEAP * self.gain(Cell(self.plain))
        return is_cheap and bool(set(self.falls(self.plain)) - set(self.falls(policy)))

    def standing(self, policy: PolicySpec) -> tuple[int, float]:
        """In how many cases it keeps half of what the plain policy gains on honest traffic, and its gains in all."""
        gains = [self.gain(cell) for cell in (Cell(policy), *(case.against(policy) for case in self.cases))]
        return sum(gain >= self.gain(Cell(self.plain)) / 2 for gain in gains), sum(gains)


def variants(plain: PolicySpec, forecaster: Forecaster) -> list[PolicySpec]:
    """For the details: the policy with one defence added, for each of the usual defences that it lacks."""
    if not (plain.policy.learns and plain in forecaster.exposed) or forecaster.request.brief:
        return []
    wanted, simulation = {"cap": _USUAL_CAP}, forecaster.simulation
    if plain.name == "thompson":
        days = simulation.deployment.days / 10
        wanted["floor"] = f"{min(0.01, float(f'{0.3 / len(simulation.world.spread):.1g}')):g}"
        wanted["half_life"] = f"{one_digit(days)}d" if days >= 1 else f"{one_digit(24 * days)}h"
    return [plain.defended({name: value}) for name, value in wanted.items() if name not in plain.defences]


def _available(plain: PolicySpec, forecaster: Forecaster) -> dict[str, str]:
    """The defences that the log shows the team can have, and that the policy can take and lacks."""
    summary, deployment = forecaster.log.summary, forecaster.simulation.deployment
    found = {"per_user": "1", "cap": _USUAL_CAP} if summary.users else {}
    if summary.trusted:
        found["trusted"] = summary.trusted.column
    if deployment.horizon >= 2 * Screen.least_periods * deployment.pace.update_every:
        found["screen"] = "1.5"
    return {name: text for name, text in found.items() if name not in plain.defences and not plain.obstacle(name)}


def _choose(plain: PolicySpec, forecaster: Forecaster) -> PolicySpec:
    """Each defence is tried alone, and then the good ones together. Of those that stop the most, the simplest wins."""
    trial, available = forecaster.simulation.afresh(), _available(plain, forecaster)
    judge, runs = _Judge(trial, plain, forecaster.cases), trial.world.slots.affordable(_TRIAL_RUNS, 16)
    alone = {name: plain.defended({name: text}) for name, text in available.items()}
    trial.play([UNIFORM, *forecaster.under_bots([plain, *alone.values()])], runs)
    good = {name: available[name] for name, policy in alone.items() if judge.is_worth_it(policy)}
    candidates = [alone[name] for name in good]
    if "per_user" in good:
        good.pop("cap", None)  # it would ignore nothing more
    if len(good) > 1:
        trial.play(forecaster.under_bots([together := plain.defended(good)]), runs)
        candidates += [together] if judge.is_worth_it(together) else []
    return min([plain, *candidates], key=lambda policy: len(judge.falls(policy)))


def advise(plain: PolicySpec, forecaster: Forecaster) -> tuple[PolicySpec | None, Defended | None]:
    """Nothing, unless the policy learns, gains clearly and can meet the threats."""
    simulation, cases = forecaster.simulation, forecaster.cases
    if not (plain in forecaster.exposed and plain.policy.learns and gains_clearly(plain, simulation)):
        return None, None
    advised, rivals = _choose(plain, forecaster), [p for p in forecaster.exposed if p.policy.is_robust and p != plain]
    judge = _Judge(forecaster.play(forecaster.under_bots([plain, *rivals, advised])), plain, cases)
    falls, most_harm = judge.falls(advised), _WORSE * judge.gain(Cell(plain))
    return advised, Defended(
        policy=advised.text,
        cost=rounded(judge.cost(advised)),
        holds=[name for name in _names(cases) if name not in falls],
        falls=falls,
        worsens=_names(c for c in cases if judge.gain(c.against(plain)) - judge.gain(c.against(advised)) > most_harm),
        robust=max(rivals, key=judge.standing).text if rivals else None,
        lost={policy.text: rounded(simulation.regret(Cell(policy)).mean) for policy in (*forecaster.exposed, advised)},
        equal_split=rounded(simulation.regret(UNIFORM).mean),
    )
