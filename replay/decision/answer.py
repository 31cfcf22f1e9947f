"""The answer of `replay pick`, in two parts: what to do with these arms, and what to run in the next test.

It is made from a result's records and a `Lead`, which records can supply too. So saved results get it when opened.
"""

from collections.abc import Sequence

from msgspec.structs import replace

from replay.decision import action, arms, campaign, next_test
from replay.forecast.lead import Lead
from replay.records.base import rounded
from replay.records.findings import Study
from replay.records.verdict import FAR, Answer, BestArm, Deploy, GroupsVerdict, NextTest

_MOST = 0.75
"""A policy falls short if it gains less than this share of what the best arm alone would."""


def _in_one(study: Study, test: NextTest, best: BestArm | None, rates: list[arms.Rate]) -> Answer:
    """`verdict.answer`, a released key: the next test's choice, or the best arm where a policy adds little to it."""
    deploy, alone = study.deploy, best.gain.value if best and best.gain else 0
    if deploy and best and best.is_sure and alone > 0:
        falls_short = deploy.on_forecast and (deploy.gain.value < _MOST * alone or test.do == "ab_test")
        if falls_short or test.do in ("keep", "wait"):
            return Answer("show", best=best)
    if test.do != "wait":
        return Answer(test.do, test.policy, test.command, best)
    gains = [deploy.gain, best.gain if best and deploy.on_forecast else None] if deploy else []
    at_stake = max((gain.high for gain in gains if gain and gain.high and gain.high > 0), default=None)
    more = arms.more_traffic(study, rates, for_the_best=False) if best else None
    return Answer("wait", None, None, best, at_stake, more and rounded(min(more, FAR)), bool(more and more > FAR))


def answered(study: Study, lead: Lead | None = None) -> Study:
    """With the answer in its verdict, and with the test of the arms in its forecast, where it has those."""
    forecast = study.forecast and replace(study.forecast, arms_differ=arms.differ(arms.rates_of(study)))
    if not (verdict := study.verdict):
        return replace(study, forecast=forecast)
    if study.by_period:
        now, later = campaign.decide(study, study.by_period)
        answer = Answer(later.do, later.policy, later.command)
        return replace(study, forecast=forecast, verdict=replace(verdict, action=now, next_test=later, answer=answer))
    lead = lead or action.lead_from_records(study)
    rates = arms.rates_of(study, lead.daily_errors)
    best = action.best_arm(study, lead, rates)
    now, later = action.decide(study, lead, rates, best), next_test.decide(study, rates, best)
    verdict = replace(verdict, action=now, next_test=later, answer=verdict.answer or _in_one(study, later, best, rates))
    return replace(study, forecast=forecast, verdict=verdict)


def for_groups(deploy: Deploy, studies: Sequence[Study]) -> GroupsVerdict:
    test = next_test.like_the_groups(deploy, studies)
    return GroupsVerdict(deploy, Answer(test.do, test.policy), next_test=test)
