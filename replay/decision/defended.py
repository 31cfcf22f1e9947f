"""The defences to advise: those that the team can have, that cost little, and that stop a threat."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from replay.engine.plan import UNIFORM, Cell
from replay.forecast.breaking import gains_clearly
from replay.forecast.by_period import ByPeriod
from replay.forecast.rates import estimate
from replay.forecast.simulation import Simulation
from replay.forecast.threats import Case, one_digit
from replay.forecast.trials import Trials
from replay.policies.defences.base import Audience
from replay.policies.defences.judging import are_in_conflict
from replay.policies.defences.screen import Screen
from replay.policies.spec import PolicySpec
from replay.records.base import rounded
from replay.records.verdict import Defended
from replay.stats.swings import by_period
from replay.summary.build import Summary
from replay.summary.moments import CLICKS, ROWS
from replay.summary.periods import Periods

_USUAL_CAP, _USUAL_FOLD = "5", 1.5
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


def variants(plain: PolicySpec, trials: Trials) -> list[PolicySpec]:
    """For the details: the policy with one defence added, for each of the usual defences that it lacks."""
    if not (plain.policy.learns and plain in trials.exposed) or trials.request.brief:
        return []
    wanted, simulation = {"cap": _USUAL_CAP}, trials.simulation
    if plain.name == "thompson":
        days = simulation.deployment.days / 10
        wanted["floor"] = f"{min(0.01, float(f'{0.3 / len(simulation.world.spread):.1g}')):g}"
        wanted["half_life"] = f"{one_digit(days)}d" if days >= 1 else f"{one_digit(24 * days)}h"
    return [plain.defended({name: value}) for name, value in wanted.items() if name not in plain.defences]


def _screen_keeps_honest_periods(summary: Summary, simulation: Simulation) -> bool:
    """Whether the screen would set aside none of the log's own periods, but for the bursts that the audit found."""
    clock, pace = summary.clock, simulation.deployment.pace
    if clock.by_time:
        in_burst = np.zeros(len(starts := clock.by_time.starts), bool)
        for burst in summary.audit.bursts:
            in_burst |= (burst.start <= starts) & (starts < burst.end)
        honest = Periods(
            clock.by_time.widths, len(starts), clock.by_time.start, clock.by_time.sums * ~in_burst[:, None, None]
        )
        clock = replace(clock, by_time=honest)
    days = max(simulation.world.setting.period_length, pace.update_every) / (pace.a_day or 1)
    sums = by_period(clock, days, pace.a_day)
    return not are_in_conflict(sums[:, :, ROWS], sums[:, :, CLICKS], _USUAL_FOLD)


def _ids_seen_once_mislead(summary: Summary) -> bool:
    found, rates = summary.users and summary.users.returning, estimate(summary)
    return bool(found and found.doubt(rates.arms[int(rates.rate.argmax())], rates.arms))


def _new_id_weight(advised: PolicySpec, plain: PolicySpec, audience: Audience) -> float:
    """A filter that counts users hears every visit under a new id, and only some of the honest ones.

    The threats may not show this, since at their size such bots often capture the plain policy too.
    """
    added = [each for each in advised.filters if each not in plain.filters]
    if not all(each.counts_users for each in added):
        return 1.0
    return 1 / max(min((each.honest_share(audience) for each in added), default=1.0), 1e-6)


def _available(plain: PolicySpec, trials: Trials) -> dict[str, str]:
    """The defences that the log shows the team can have, and that the policy can take and lacks."""
    summary, deployment = trials.log.summary, trials.simulation.deployment
    found = {"per_user": "1", "cap": _USUAL_CAP} if summary.users else {}
    if _ids_seen_once_mislead(summary):  # a policy that learns from first visits would learn mostly from those
        found.pop("per_user")
    if summary.trusted:
        found["trusted"] = summary.trusted.column
    has_periods = deployment.horizon >= 2 * Screen.least_periods * deployment.pace.update_every
    # `allocate` runs on a campaign's own log, and without propensities it cannot know what split was planned there.
    knows_the_plan = summary.reading.has_propensities or not isinstance(trials.simulation, ByPeriod)
    if has_periods and knows_the_plan and _screen_keeps_honest_periods(summary, trials.simulation):
        found["screen"] = str(_USUAL_FOLD)
    return {name: text for name, text in found.items() if name not in plain.defences and not plain.obstacle(name)}


def _choose(plain: PolicySpec, trials: Trials) -> PolicySpec:
    """Each defence is tried alone, and then the good ones together. Of those that stop the most, the simplest wins."""
    trial, available = trials.simulation.afresh(), _available(plain, trials)
    judge, runs = _Judge(trial, plain, trials.cases), trial.world.affordable(_TRIAL_RUNS, 16)
    alone = {name: plain.defended({name: text}) for name, text in available.items()}
    trial.play([UNIFORM, *trials.under_bots([plain, *alone.values()])], runs)
    good = {name: available[name] for name, policy in alone.items() if judge.is_worth_it(policy)}
    candidates = [alone[name] for name in good]
    if "per_user" in good:
        good.pop("cap", None)  # it would ignore nothing more
    if len(good) > 1:
        trial.play(trials.under_bots([together := plain.defended(good)]), runs)
        candidates += [together] if judge.is_worth_it(together) else []
    return min([plain, *candidates], key=lambda policy: len(judge.falls(policy)))


def advise(plain: PolicySpec, trials: Trials) -> tuple[PolicySpec | None, Defended | None]:
    """Nothing, unless the policy learns, gains clearly and can meet the threats."""
    if not (plain in trials.exposed and plain.policy.learns and gains_clearly(plain, trials.simulation)):
        return None, None
    return with_defences(plain, trials)


def with_defences(plain: PolicySpec, trials: Trials) -> tuple[PolicySpec, Defended]:
    """The policy with a prior for new arms and the defences that are worth having, and how it meets the threats."""
    simulation, cases = trials.simulation, trials.cases
    advised, rivals = (
        _choose(plain.with_prior(), trials),
        [p for p in trials.exposed if p.policy.is_robust and p != plain],
    )
    judge = _Judge(trials.play(trials.under_bots([plain, *rivals, advised])), plain, cases)
    falls, most_harm = judge.falls(advised), _WORSE * judge.gain(Cell(plain))
    worsened = _names(c for c in cases if judge.gain(c.against(plain)) - judge.gain(c.against(advised)) > most_harm)
    weight = _new_id_weight(advised, plain, simulation.world.audience)
    return advised, Defended(
        policy=advised.text,
        cost=rounded(judge.cost(advised)),
        holds=[name for name in _names(cases) if name not in falls],
        falls=falls,
        worsens=list(dict.fromkeys([*worsened, *["rotating"] * (weight > 1 + _WORSE)])),
        robust=max(rivals, key=judge.standing).text if rivals else None,
        lost={policy.text: rounded(simulation.regret(Cell(policy)).mean) for policy in (*trials.exposed, advised)},
        equal_split=rounded(simulation.regret(UNIFORM).mean),
        new_id_weight=rounded(weight),
    )
