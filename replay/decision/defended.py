"""The defences to advise: those that the team can have, that cost little, and that stop a threat."""

from collections.abc import Sequence
from dataclasses import dataclass

from replay.engine.plan import Cell
from replay.forecast.breaking import gains_clearly
from replay.forecast.build import Simulation
from replay.forecast.defences import USUAL_CAP
from replay.forecast.model import Model
from replay.forecast.threats import Case
from replay.policies.defences.screen import Screen
from replay.policies.spec import PolicySpec
from replay.records.verdict import Defended
from replay.runs.outcome import UNIFORM, Outcome
from replay.runs.values import rounded
from replay.summary.build import Summary

_CHEAP = 0.02
"""The share of the honest gain that the defences may cost."""
_WORSE = 0.1
"""Defences make a threat worse if they lose this share of the honest gain more than the plain policy does."""
_TRIAL_RUNS = 50


@dataclass(frozen=True)
class _Judge:
    """Policies against the threats, by their gains over an equal split."""

    outcome: Outcome
    cases: Sequence[Case]

    def gain(self, cell: Cell) -> float:
        return self.outcome.total((self.outcome.ctr[cell] - self.outcome.ctr[UNIFORM]).mean)

    def cost(self, policy: PolicySpec, plain: PolicySpec) -> float:
        return self.outcome.total((self.outcome.ctr[Cell(plain)] - self.outcome.ctr[Cell(policy)]).mean)

    def names(self, cases: Sequence[Case]) -> list[str]:
        return list(dict.fromkeys(case.name for case in cases))

    def falls(self, policy: PolicySpec) -> list[str]:
        half = self.gain(Cell(policy)) / 2
        return self.names([case for case in self.cases if self.gain(case.against(policy)) < half])

    def is_worth_it(self, policy: PolicySpec, plain: PolicySpec) -> bool:
        is_cheap = self.cost(policy, plain) < _CHEAP * self.gain(Cell(plain))
        return is_cheap and bool(set(self.falls(plain)) - set(self.falls(policy)))


def _available(plain: PolicySpec, model: Model, summary: Summary) -> dict[str, str]:
    """The defences that the log shows the team can have, and that the policy can take and lacks."""
    found = {"per_user": "1", "cap": f"{USUAL_CAP}"} if summary.users else {}
    if summary.trusted:
        found["trusted"] = summary.trusted.column
    if model.deployment.horizon >= 2 * Screen.least_periods * model.deployment.pace.update_every:
        found["screen"] = "1.5"
    return {name: text for name, text in found.items() if name not in plain.defences and not plain.obstacle(name)}


def _choose(plain: PolicySpec, cases: Sequence[Case], model: Model, summary: Summary) -> PolicySpec:
    """Each defence is tried alone, and then the good ones together. Of those that stop the most, the simplest wins."""
    runs = max(_TRIAL_RUNS // model.world.setting.slots, 16)
    played = model.play([UNIFORM], runs)

    def tried(policies: Sequence[PolicySpec]) -> _Judge:
        cells = [cell for policy in policies for cell in (Cell(policy), *(case.against(policy) for case in cases))]
        return _Judge(model.extend(played, cells, runs), cases)

    available = _available(plain, model, summary)
    alone = {name: plain.defended({name: text}) for name, text in available.items()}
    judge = tried([plain, *alone.values()])
    good = {name: available[name] for name, policy in alone.items() if judge.is_worth_it(policy, plain)}
    candidates, played = [alone[name] for name in good], judge.outcome
    if "per_user" in good:
        good.pop("cap", None)  # it would ignore nothing more
    if len(good) > 1 and (judge := tried([together := plain.defended(good)])).is_worth_it(together, plain):
        candidates.append(together)
    return min([plain, *candidates], key=lambda policy: len(judge.falls(policy)))


def _record(
    advised: PolicySpec, plain: PolicySpec, policies: Sequence[PolicySpec], cases: Sequence[Case], outcome: Outcome
) -> Defended:
    """`policies` have met every case."""
    judge = _Judge(outcome, cases)
    falls, honest = judge.falls(advised), judge.gain(Cell(plain))

    def standing(policy: PolicySpec) -> tuple[int, float]:
        """In how many cases it keeps half of what the plain policy gains on honest traffic, and its gains in all."""
        gains = [judge.gain(cell) for cell in (Cell(policy), *(case.against(policy) for case in cases))]
        return sum(gain >= honest / 2 for gain in gains), sum(gains)

    robust = max(
        (policy for policy in policies if policy.policy.is_robust and policy != plain), key=standing, default=None
    )
    worse = [c for c in cases if judge.gain(c.against(plain)) - judge.gain(c.against(advised)) > _WORSE * honest]
    return Defended(
        policy=advised.text,
        cost=rounded(judge.cost(advised, plain)),
        holds=[name for name in judge.names(cases) if name not in falls],
        falls=falls,
        worsens=judge.names(worse),
        robust=robust.text if robust else None,
        lost={policy.text: rounded(outcome.regret(Cell(policy)).mean) for policy in (*policies, advised)},
        equal_split=rounded(outcome.regret(UNIFORM).mean),
    )


def advise(plain: PolicySpec, simulation: Simulation, summary: Summary) -> tuple[PolicySpec | None, Defended | None]:
    """Nothing, unless the policy learns, gains clearly and can meet the threats."""
    if plain not in (policies := simulation.to_threaten(plain)) or not plain.policy.learns:
        return None, None
    if not gains_clearly(plain, simulation.play([UNIFORM])):
        return None, None
    advised = _choose(plain, simulation.cases, simulation.model, summary)
    return advised, _record(advised, plain, policies, simulation.cases, simulation.threaten([*policies, advised]))
