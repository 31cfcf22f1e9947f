"""The advice for a campaign: which policy to run on it from now on, and what that would gain."""

import math

import numpy as np
from msgspec.structs import replace
from scipy.special import stdtrit

from adapters.durations import DAY, in_short
from replay.decision import defended
from replay.decision.next_test import ready_to_run
from replay.engine.plan import UNIFORM, Cell
from replay.forecast.by_period import ByPeriod
from replay.forecast.trials import Trials
from replay.policies.spec import PolicySpec
from replay.records.base import Range, number, rounded
from replay.records.campaign import ArmShares, PeriodForecast
from replay.records.findings import Study
from replay.records.forecast import Threat
from replay.records.verdict import Action, Defended, NextTest
from replay.stats.days import persistence
from replay.stats.estimate import ALPHA, Floats

_FOLD = 2.4
"""How many times larger or smaller the gain may be. A factor of 2 held in only 14 of 17 real cases."""
_NOTICEABLE = 0.1
"""A share of the usual policy's gain over an equal split."""
_ARMS_DRAWN = 20


def _margins(by_period: Floats, periods_ahead: float = math.inf) -> tuple[float, float]:
    """Half the width of an interval for a sum over the periods that were played, and for so many periods ahead.

    The first takes the periods to be independent, and the second allows for the correlation of successive ones.
    """
    count = len(by_period)
    variance = by_period.var(ddof=1) * (1 / count + 1 / max(periods_ahead, 1))
    margin = float(count * stdtrit(count - 1, 1 - ALPHA / 2) * math.sqrt(variance))
    return margin, margin * math.sqrt(persistence((by_period - by_period.mean())[:, None]))


def _choose(policies: list[PolicySpec], usual: PolicySpec | None, played: ByPeriod) -> PolicySpec:
    """The policy that earns the most, among those that neither ignore nor crown a new arm, if one of them learns.

    One campaign is a small sample, so the usual policy gives way only to one that clearly and noticeably earns more.
    """
    earned = {policy: played.earned[Cell(policy)].mean(axis=0) for policy in policies}
    sound = [policy for policy in policies if policy.new_arm_share != 0 and not policy.crowns_new_arms]
    policies = sound if any(policy.policy.learns for policy in sound) else policies
    if usual and usual in policies:
        leads = {policy: earned[policy] - earned[usual] for policy in policies}
        least = _NOTICEABLE * (played.ctr[Cell(usual)] - played.ctr[UNIFORM]).mean
        policies = [policy for policy, lead in leads.items() if lead.sum() > max(_margins(lead)[1], least)] or [usual]
    return max(policies, key=lambda policy: earned[policy].sum())


def _gain(policy: PolicySpec, played: ByPeriod) -> Range:
    """The interval spans a fixed factor on either side, and is wider the less this log's periods agree.

    Long stretches unlike the rest are mostly good ones, in which some arm stands out, so they widen the upper end only.
    """
    by_period = played.earned[Cell(policy)].mean(axis=0) - played.logged
    gain, (plain, wide) = float(by_period.sum()), _margins(by_period, played.horizon / played.a_period)
    ends = gain - math.hypot(gain * (1 - 1 / _FOLD), plain), gain + math.hypot(gain * (_FOLD - 1), wide)
    return Range(*(rounded(played.total(end)) for end in (gain, *ends)))


def _with_threats(plain: PolicySpec, trials: Trials) -> tuple[PolicySpec, Defended | None, list[Threat]]:
    """The policy with its defences, and the threats to it, to the best BARBAR and to the most robust rival."""
    if not (trials.cases and plain.policy.learns):
        return plain, None, []
    advised, record = defended.with_defences(plain, trials)
    barbars = [cell for cell in trials.clean if cell.policy.name.startswith("barbar")]
    rivals = [trials.simulation.best(barbars).policy] if barbars else []
    rivals += [policy for policy in trials.exposed if policy.text == record.robust]
    return advised, record, trials.threats([*dict.fromkeys([plain, *rivals, advised])])


def _shares(policy: PolicySpec, played: ByPeriod, names: list[str]) -> list[ArmShares]:
    campaign = played.campaign
    logged = campaign.shown / np.maximum(campaign.shown.sum(axis=1, keepdims=True), 1e-100)
    advised = np.vstack([logged[: campaign.first_played], played.shares[Cell(policy)]])
    arms = np.argsort(-(logged + advised).sum(axis=0), kind="stable")[: min(_ARMS_DRAWN, logged.any(axis=0).sum())]
    return [
        ArmShares(names[arm], logged[:, arm].round(4).tolist(), advised[:, arm].round(4).tolist())
        for arm in sorted(arms, key=lambda arm: (campaign.offered[:, arm].argmax(), arm))
    ]


def forecast(trials: Trials, usual: PolicySpec | None, left_out: list[str]) -> PeriodForecast:
    """Choose among the policies of these trials, each with a prior if it takes one, and try the threats on that."""
    played, named = trials.simulation, [cell.policy for cell in trials.clean]
    assert isinstance(played, ByPeriod)
    candidates = list(dict.fromkeys(policy.with_prior() for policy in named))
    trials.play(map(Cell, candidates))
    plain, summary, calendar = _choose(candidates, usual, played), trials.log.summary, played.campaign.calendar
    advised, record, threats = _with_threats(plain, trials)
    gain, logged = _gain(advised, played), played.baseline
    clicks = played.horizon * (played.rate(logged).value + trials.log.offset)
    lost = {
        policy.text: rounded(played.regret(Cell(policy)).mean) for policy in (*named, plain, advised, UNIFORM.policy)
    }
    every = played.plan.update_every
    return PeriodForecast(
        reason=played.campaign.reason,
        explanation=played.campaign.change,
        rounds=played.horizon,
        traffic=played.deployment.pace.a_day and number(played.deployment.pace.a_day),
        update_every=every,
        cadence=in_short(calendar.days * played.periods_an_update * DAY) if calendar.days else str(every),
        is_cadence_rounded=played.is_cadence_rounded,
        periods=calendar.number.tolist(),
        first_played=played.campaign.first_played,
        period_days=calendar.days,
        policy=plain.text,
        defended=record,
        gain=gain,
        gain_share=number(gain.value / clicks) if clicks > 0 else None,
        lost=dict(sorted(lost.items(), key=lambda item: item[1])),
        logged_split=rounded(lost[advised.text] + gain.value),
        threats=threats,
        left_out=left_out,
        assumes_random=summary.sampling.kind != "uniform" and not summary.reading.has_propensities,
        shares=_shares(advised, played, summary.rates.arms),
    )


def decide(study: Study, found: PeriodForecast) -> tuple[Action, NextTest]:
    """Both parts of the answer are one: run the policy, unless the logged split earned as much."""
    if found.gain.value <= 0 or (found.policy == UNIFORM.policy.text and (found.gain.low or 0) <= 0):
        return Action(do="keep", horizon=found.rounds, reason="no-gain"), NextTest(do="keep")
    test = NextTest(do="run", policy=found.advised, gain=found.gain, over="split", horizon=found.rounds)
    test = ready_to_run(replace(test, by=study.log.by or None), study)
    action = Action(
        do="run",
        policy=found.advised,
        by=test.by,
        gain=found.gain,
        command=test.command,
        horizon=found.rounds,
        gain_share=found.gain_share,
        reason=found.reason,
        explanation=found.explanation,
    )
    return action, test
