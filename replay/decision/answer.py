"""The one answer of `replay pick`: which arm is best, and what to do.

It is made from a result's records alone, so results that earlier releases saved get it too.
"""

import math
from statistics import NormalDist

from msgspec.structs import replace

from replay.decision.next_step import allocate_command
from replay.engine.world import CLICKS_AN_ARM
from replay.records.base import rounded
from replay.records.findings import Study
from replay.records.log import Arm
from replay.records.verdict import SURE, Action, Answer, BestArm, Deploy

FAR = 30
"""Beyond this many times the log, the traffic that is still needed is too uncertain to quote."""
_MOST = 0.75
"""A policy that gains less than this share of what the best arm alone would is not worth running."""
_LITTLE, _HARDLY = 0.1, 0.01
"""A bandit adds little to an A/B test if it adds under this share of its gain, or this share of all clicks."""
_ALPHA, _POWER = 0.05, 0.8
_NORMAL = NormalDist()


def _error(arm: Arm) -> float:
    """The standard error of the arm's rate, from its interval."""
    return ((arm.high or 0) - (arm.low or 0)) / (2 * _NORMAL.inv_cdf(1 - _ALPHA / 2))


def _lead(arm: Arm, other: Arm) -> float:
    """In standard errors."""
    gap, error = arm.range.value - other.range.value, math.hypot(_error(arm), _error(other))
    return gap / error if error else math.copysign(math.inf, gap) if gap else 0.0


def _arms(study: Study) -> list[Arm]:
    """Those that a deployment would have, best first."""
    kept = set(study.forecast.arms) if study.forecast else None
    return [arm for arm in study.log.best_first if arm.rate is not None and (kept is None or arm.name in kept)]


def _threshold(arms: int) -> float:
    """The critical value for the largest of the arms' z-scores, by Bonferroni. Two arms give only one score."""
    return _NORMAL.inv_cdf(1 - _ALPHA / 2 / (1 if arms <= 2 else arms))


def _largest_score(arms: list[Arm]) -> float:
    """The most standard errors by which an arm's rate is off the precision-weighted mean of the others'."""
    if len(arms) < 2 or not all(map(_error, arms)):
        return math.inf if len({arm.rate for arm in arms}) > 1 else 0.0
    weights = [_error(arm) ** -2 for arm in arms]
    total = math.fsum(weights)
    mean = math.fsum(weight * arm.range.value for weight, arm in zip(weights, arms, strict=True)) / total
    return max(
        abs(arm.range.value - mean) / math.sqrt(1 / weight - 1 / total)
        for weight, arm in zip(weights, arms, strict=True)
        if weight < 0.999999 * total
    )


def _arms_differ(study: Study) -> bool:
    """Test whether the arms' logged rates differ beyond chance.

    The forecast cannot answer this: its prior lets the arms differ, so at a long horizon a bandit gains in every draw.
    """
    arms = _arms(study)
    return _largest_score(arms) > _threshold(len(arms))


def _too_few(study: Study) -> bool:
    """Whether the log is too thin to rank anything. A reliable forecast makes up for a replay with few clicks."""
    has_forecast = study.deploy and study.deploy.on_forecast and study.forecast and study.forecast.reliable
    has_clicks = (study.log.clicks or 0) >= CLICKS_AN_ARM * len(study.log.arms)
    return study.too_few == "users" or (study.too_few == "clicks" and not (has_forecast and has_clicks))


def _best_arm(study: Study) -> BestArm | None:
    forecast, arms = study.forecast, _arms(study)
    if not arms or (forecast and forecast.results and forecast.reliable is False):
        return None
    alone = forecast.best_arm if forecast else None
    arm = next((arm for arm in arms if alone and arm.name == alone.arm), arms[0])
    others = [other for other in arms if other is not arm]
    chance = alone.chance_best if alone else max(1 - sum(_NORMAL.cdf(-_lead(arm, o)) for o in others), 1 / len(arms))
    is_fragile = _too_few(study) or (study.log.users and study.log.users.lead_is_fragile)
    is_sure = chance >= SURE and not is_fragile and _arms_differ(study)
    rival = others[0].name if others else None
    return BestArm(arm.name, rival, rounded(chance), is_sure, alone.gain if alone else None)


def _a_test_will_do(deploy: Deploy) -> bool:
    """Whether a plain A/B test earns about as much as the recommended policy.

    An `ab-test` whose length the user set is not the plain one, and is recommended like any other policy.
    """
    if deploy.over_ab_test is None or deploy.is_ab_test:
        return deploy.policy == "ab-test"
    clicks = deploy.gain.value / deploy.gain_share if deploy.gain_share else 0
    return deploy.over_ab_test.value < max(_LITTLE * deploy.gain.value, _HARDLY * clicks)


def _action(study: Study, deploy: Deploy | None, best: BestArm | None) -> Action:
    if deploy is None or _too_few(study):
        return "wait"
    differ, alone = _arms_differ(study), best.gain.value if best and best.gain else None
    # The replay can show a gain on arms with equal means: from context, or from following a change.
    gains = (deploy.gain.low or 0) > 0 and (differ or not deploy.on_forecast)
    if best and best.is_sure and alone is not None and alone > 0:
        falls_short = deploy.on_forecast and (deploy.gain.value < _MOST * alone or _a_test_will_do(deploy))
        if falls_short or not gains or deploy.policy == f"fixed:arm={best.arm}":
            return "show"
    if gains:
        return "ab_test" if _a_test_will_do(deploy) else "run"
    hopeless = differ and alone is not None and (deploy.gain.high or 0) < _LITTLE * alone
    return "keep" if study.log.live or hopeless or (best and best.is_sure) else "wait"


def _waiting(study: Study, deploy: Deploy | None, best: BestArm | None) -> Answer:
    """With what is at stake, and the further traffic that gives 80% power to show that the arms differ.

    That is at least as much again as the log has, even where the arms are already close to significance.
    """
    gains = [deploy.gain, best.gain if best and deploy.on_forecast else None] if deploy else []
    at_stake = max((gain.high for gain in gains if gain and gain.high and gain.high > 0), default=None)
    if best is None or len(arms := _arms(study)) < 2 or not study.log.clicks:
        return Answer("wait", best=best, at_stake=at_stake)
    score = _largest_score(arms)
    growth = ((_threshold(len(arms)) + _NORMAL.inv_cdf(_POWER)) / score) ** 2 if score else math.inf
    for_clicks = CLICKS_AN_ARM * len(arms) / study.log.clicks if _too_few(study) else 0
    more = max(growth, for_clicks, 2) - 1
    return Answer("wait", best=best, at_stake=at_stake, more_traffic=rounded(min(more, FAR)), out_of_reach=more > FAR)


def _answer(study: Study) -> Answer:
    deploy, best = study.deploy, _best_arm(study)
    if (action := _action(study, deploy, best)) == "run" and deploy:
        policy = (study.defended or deploy).policy
        return Answer(action, policy, allocate_command(study, policy, deploy.horizon), best)
    return _waiting(study, deploy, best) if action == "wait" else Answer(action, best=best)


def answered(study: Study) -> Study:
    """With the answer in its verdict, and with the test of the arms in its forecast, where it has those."""
    forecast = study.forecast and replace(study.forecast, arms_differ=_arms_differ(study))
    return replace(study, forecast=forecast, verdict=study.verdict and replace(study.verdict, answer=_answer(study)))


def for_a_new_test(deploy: Deploy) -> Answer:
    """From many groups. The gain's interval is that of one new test, which may gain nothing though most do."""
    if (deploy.gain.low or 0) <= 0 and (deploy.gain_share or 0) < _HARDLY:
        return Answer("keep")
    return Answer("ab_test") if _a_test_will_do(deploy) else Answer("run", deploy.policy)
