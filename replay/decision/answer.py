"""The one answer of `replay pick`: which arm is best, what to do, and what that gains.

It is made from a result's records alone, so results that earlier releases saved get it too. A report words it, and
decides nothing more.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from statistics import NormalDist

from replay.records.base import Range
from replay.records.findings import Study
from replay.records.log import Arm
from replay.records.verdict import Deploy

SURE = 0.95
"""An arm is called the best from this chance on."""
FAR = 30
"""Beyond this many times the log, the traffic that is still needed is too uncertain to quote."""
_MOST = 0.75
"""A policy that gains less than this share of what the best arm alone would is not worth running."""
_LITTLE, _HARDLY = 0.1, 0.01
"""A bandit adds little to an A/B test if it adds under this share of its gain, or this share of all clicks."""
_ALPHA, _POWER = 0.05, 0.8
_CLICKS_AN_ARM = 3
_NORMAL = NormalDist()


class Action(Enum):
    RUN = auto()
    AB_TEST = auto()
    """An A/B test followed by its winner does about as well as any bandit."""
    SHOW_BEST = auto()
    KEEP = auto()
    """The arms differ, but no policy that was tried is shown to gain from it."""
    CANNOT_TELL = auto()


@dataclass(frozen=True)
class BestArm:
    arm: Arm
    rival: Arm | None
    """The arm with the highest rate among the others."""
    chance: float
    is_sure: bool
    gain: Range | None
    """Of showing it alone throughout the forecast, over the logged split."""


@dataclass(frozen=True)
class Answer:
    action: Action
    deploy: Deploy | None
    """The best policy on honest traffic, with its figures. None where nothing could be played."""
    policy: str | None
    """What to run, defences included. Only with `RUN`."""
    best: BestArm | None
    """None where the log's rates say nothing of the time to come."""
    at_stake: float | None = None
    """With `CANNOT_TELL`: the most clicks that the right choice may gain."""
    more_traffic: float | None = None
    """With `CANNOT_TELL`: the multiple of the log that it would take to tell, if the lead is real."""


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


def arms_differ(study: Study) -> bool:
    """Test whether the arms' logged rates differ beyond chance.

    The forecast cannot answer this: its prior lets the arms differ, so at a long horizon a bandit gains in every draw.
    """
    arms = _arms(study)
    return _largest_score(arms) > _threshold(len(arms))


def _too_few(study: Study) -> bool:
    """Whether the log is too thin to rank anything. A reliable forecast makes up for a thin replay."""
    codes, deploy = {note.code for note in study.warnings}, study.verdict and study.verdict.deploy
    forecast = deploy and deploy.basis == "forecast" and study.forecast and study.forecast.reliable
    enough = forecast and (study.log.clicks or 0) >= _CLICKS_AN_ARM * len(study.log.arms)
    return "few-users" in codes or ("few-clicks" in codes and not enough)


def _best_arm(study: Study) -> BestArm | None:
    forecast, arms = study.forecast, _arms(study)
    if not arms or (forecast and forecast.results and forecast.reliable is False):
        return None
    alone = forecast.best_arm if forecast else None
    arm = next((arm for arm in arms if alone and arm.name == alone.arm), arms[0])
    others = [other for other in arms if other is not arm]
    chance = alone.chance_best if alone else max(1 - sum(_NORMAL.cdf(-_lead(arm, o)) for o in others), 1 / len(arms))
    fragile = _too_few(study) or any(note.code == "fragile-lead" for note in study.warnings)
    is_sure = chance >= SURE and not fragile and arms_differ(study)
    return BestArm(arm, others[0] if others else None, chance, is_sure, alone.gain if alone else None)


def _deploy(study: Study) -> Deploy | None:
    """The saved recommendation. Results of the first release have none, so the replay's leader is used instead."""
    if not study.verdict or study.verdict.deploy:
        return study.verdict.deploy if study.verdict else None
    test, log = study.verdict.clean, study.log
    if test.leader is None or not study.rounds:
        return None
    logged = (log.clicks or 0) / log.rows if log.rows else study.uniform_ctr or 0
    rate = test.ctr[test.leader]
    gain = Range(*(None if end is None else (end - logged) * study.rounds for end in (rate.mean, rate.low, rate.high)))
    return Deploy(
        policy=test.leader,
        horizon=study.rounds,
        basis="replay",
        clear=test.pick is not None,
        chance_best=1 / max(len(test.tied), 1),
        expected_loss=test.at_stake or 0,
        gain=gain,
        gain_share=gain.value / (logged * study.rounds) if logged else None,
        runner_up=next((policy for policy in test.tied if policy != test.leader), None),
        hardly_matters=False,
    )


def is_ab_test(policy: str) -> bool:
    return policy.partition(":")[0] == "ab-test"


def a_test_will_do(deploy: Deploy) -> bool:
    """Whether a plain A/B test earns about as much as the recommended policy.

    An `ab-test` whose length the user set is not the plain one, and is recommended like any other policy.
    """
    if deploy.over_ab_test is None or is_ab_test(deploy.policy):
        return deploy.policy == "ab-test"
    clicks = deploy.gain.value / deploy.gain_share if deploy.gain_share else 0
    return deploy.over_ab_test.value < max(_LITTLE * deploy.gain.value, _HARDLY * clicks)


def _action(study: Study, deploy: Deploy | None, best: BestArm | None) -> Action:
    if deploy is None or _too_few(study):
        return Action.CANNOT_TELL
    differ, forecast = arms_differ(study), deploy.basis == "forecast"
    # The replay can show a gain on arms with equal means: from context, or from following a change.
    gains = (deploy.gain.low or 0) > 0 and (differ or not forecast)
    alone = best.gain.value if best and best.gain else None
    if best and best.is_sure and alone is not None and alone > 0:
        falls_short = forecast and (deploy.gain.value < _MOST * alone or a_test_will_do(deploy))
        if falls_short or not gains or deploy.policy == f"fixed:arm={best.arm.name}":
            return Action.SHOW_BEST
    if gains:
        return Action.AB_TEST if a_test_will_do(deploy) else Action.RUN
    hopeless = differ and alone is not None and (deploy.gain.high or 0) < _LITTLE * alone
    return Action.KEEP if study.log.live or hopeless or (best and best.is_sure) else Action.CANNOT_TELL


def _more_traffic(study: Study, best: BestArm | None) -> float | None:
    """The further traffic, as a multiple of the log's, that gives 80% power to show that the arms differ.

    It is at least 1, even where the arms are already close to significance.
    """
    arms = _arms(study)
    if best is None or len(arms) < 2 or not study.log.clicks:
        return None
    score = _largest_score(arms)
    growth = ((_threshold(len(arms)) + _NORMAL.inv_cdf(_POWER)) / score) ** 2 if score else math.inf
    for_clicks = _CLICKS_AN_ARM * len(arms) / study.log.clicks if _too_few(study) else 0
    return max(growth, for_clicks, 2) - 1


def answer(study: Study) -> Answer:
    deploy, best = _deploy(study), _best_arm(study)
    action = _action(study, deploy, best)
    if action is Action.CANNOT_TELL:
        gains = [deploy.gain if deploy else None, best.gain if best and deploy and deploy.basis == "forecast" else None]
        at_stake = max((gain.high for gain in gains if gain and gain.high and gain.high > 0), default=None)
        return Answer(action, deploy, None, best, at_stake, _more_traffic(study, best))
    advised = (study.verdict and study.verdict.defended) or deploy
    return Answer(action, deploy, advised.policy if advised and action is Action.RUN else None, best)


def for_a_new_test(deploy: Deploy) -> Action:
    """From many groups. The gain's interval is that of one new test, which may gain nothing though most do."""
    if (deploy.gain.low or 0) <= 0 and (deploy.gain_share or 0) < _HARDLY:
        return Action.KEEP
    return Action.AB_TEST if a_test_will_do(deploy) else Action.RUN
