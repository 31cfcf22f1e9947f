"""What to do with the log's own arms: show each segment its own, keep the split, show the best arm, or wait."""

import math
import re

from msgspec.structs import replace

from replay.decision import arms
from replay.decision.arms import Rate, Z
from replay.forecast.lead import Lead
from replay.records.base import Range, number, rounded
from replay.records.findings import Study
from replay.records.forecast import BestArmAlone
from replay.records.log import OneVisitLead
from replay.records.verdict import FAR, SURE, Action, BestArm

_LASTING, _FADING = 0.9, 0.2
"""On real logs, the days that followed kept about this share of the gain, with this standard deviation."""
_NEARLY_ALL = 0.92
"""Of the traffic. It lies above 0.9, so that a test that was split 90 to 10 does not count as settled."""
_LEAST_ROWS = 30
"""An arm with fewer rows is never called clearly behind, because its standard error is unreliable."""
_CONTROL = re.compile(r"(?<![a-z])(control|ctrl|baseline|original|holdout)(?![a-z])")


def horizon_of(study: Study) -> int:
    return study.forecast.rounds if study.forecast else study.log.traffic or study.rounds


def _best_by_rates(study: Study) -> BestArmAlone | None:
    """For live arms, and for results of the first release, which have no forecast of the best arm."""
    if not (rates := arms.rates_of(study)):
        return None
    rows = sum(rate.rows for rate in rates)
    shares = [rate.rows / rows if rows else 1 / len(rates) for rate in rates]
    weights = [(1 - shares[0], rates[0]), *((-share, rate) for share, rate in zip(shares[1:], rates[1:], strict=True))]
    gain, margin = sum(w * rate.value for w, rate in weights), Z * math.hypot(*(w * rate.error for w, rate in weights))
    ends = (rounded(horizon_of(study) * end) for end in (gain, gain - margin, gain + margin))
    return BestArmAlone(rates[0].name, rounded(arms.chance_best(rates)), Range(*ends))


def lead_from_records(study: Study) -> Lead:
    """The lead as far as a result's records show it, which is without the log's days."""
    forecast, log = study.forecast, study.log
    if forecast and forecast.results and forecast.reliable is False:
        return Lead(None, forecast.check)
    shares = {arm.name: arm.rows / log.rows for arm in log.arms if arm.rows and log.rows}
    return Lead((forecast and forecast.best_arm) or _best_by_rates(study), latest_shares=shares)


def _one_visit(study: Study, arm: str | None) -> OneVisitLead | None:
    """The finding that this arm's lead rests on ids seen once, if it does."""
    return found if (found := study.log.one_visit_lead) and found.arm == arm else None


def _better_by_user(study: Study, arm: str | None) -> str | None:
    """Another arm that earns more for each user, where the arms log different numbers of rows for each."""
    found = study.log.users and study.log.users.best_by_user
    return found if isinstance(found, str) and found != arm else None


def best_arm(study: Study, lead: Lead, rates: list[Rate]) -> BestArm | None:
    if not (best := lead.best):
        return None
    is_fragile = arms.are_too_thin(study) or (study.log.users and study.log.users.lead_is_fragile)
    is_doubted = is_fragile or _one_visit(study, best.arm) or _better_by_user(study, best.arm)
    is_sure = best.chance_best >= SURE and not is_doubted and arms.differ(rates)
    rival = next((rate.name for rate in rates if rate.name != best.arm), None)
    steady = study.forecast and study.forecast.best_arm
    return BestArm(best.arm, rival, best.chance_best, is_sure, steady.gain if steady else None)


def as_on_real_logs(gain: Range) -> Range:
    """The gain, less the tenth that real leads lose, and with the doubt about how much of this one will last."""
    if gain.mean is None or gain.low is None or gain.high is None:
        return gain
    centre, fading = min(_LASTING * gain.mean, gain.mean), Z * _FADING * gain.mean
    below, above = (math.hypot(end - gain.mean, fading) for end in (gain.low, gain.high))
    return Range(*map(rounded, (centre, centre - below, centre + above)))


def _lift(arm: Rate, control: Rate, offset: float) -> Range | None:
    """The ratio of their rates less 1, by the delta method on its logarithm. None if either rate may be 0."""
    if any(rate.value + offset <= Z * rate.error for rate in (arm, control)):
        return None
    ratio = (arm.value + offset) / (control.value + offset)
    margin = Z * math.hypot(*(rate.error / (rate.value + offset) for rate in (arm, control)))
    return Range(*(rounded(ratio * math.exp(shift) - 1) for shift in (0, -margin, margin)))


def _against_the_control(action: Action, rates: list[Rate], offset: float) -> Action:
    """The control is the one arm that is named as such, if there is exactly one."""
    controls = [rate for rate in rates if _CONTROL.search(rate.name.casefold())]
    if len(controls) != 1 or controls[0].name == action.arm:
        return action
    leader = next(rate for rate in rates if rate.name == action.arm)
    return replace(action, control=controls[0].name, lift=_lift(leader, controls[0], offset))


def _waiting(action: Action, study: Study, rates: list[Rate]) -> Action:
    if found := _one_visit(study, action.arm):
        return Action(do="wait", arm=action.arm, rival=found.rival, horizon=action.horizon, reason="one-visit-ids")
    if rival := _better_by_user(study, action.arm):
        return Action(do="wait", arm=action.arm, rival=rival, horizon=action.horizon, reason="uneven-rows")
    more = arms.more_traffic(study, rates, for_the_best=True)
    action = replace(action, more_traffic=more and rounded(min(more, FAR)), out_of_reach=bool(more and more > FAR))
    if arms.are_too_thin(study):
        return replace(action, reason=f"few-{study.too_few}")
    if study.log.users and study.log.users.lead_is_fragile and (action.chance or 0) >= SURE:
        return replace(action, reason="fragile-lead")
    leader, *others = sorted(rates, key=lambda rate: rate.name != action.arm)
    risk = max((rate.value - leader.value + Z * math.hypot(rate.error, leader.error) for rate in others), default=0)
    clear = arms.threshold(math.comb(len(rates), 2))
    behind = [rate.name for rate in others if leader.lead_over(rate) > clear and rate.rows >= _LEAST_ROWS]
    behind = behind if len(behind) < len(others) else []
    against_the_split = -((action.gain and action.gain.low) or 0)  # the best arm earns no less than the split does
    return replace(action, risk=rounded(max(action.horizon * risk, against_the_split, 0)), behind=behind)


def _by_segment(study: Study, lead: Lead, leader: str, its_gain: Range) -> Action | None:
    """None unless the winner differs by segment, among arms that include the leader."""
    found, horizon = study.log.segments, horizon_of(study)
    if not (found and found.gain) or leader in found.not_compared or _better_by_user(study, leader):
        return None
    gain, logged = as_on_real_logs(found.gain.scaled(horizon)), horizon * ((found.logged_rate or 0) + study.log.offset)
    action = Action(
        do="show_by_segment",
        arm=found.arm,
        by=found.by,
        arms={segment.value: segment.arm for segment in found.values},
        gain=gain,
        gain_of_one_arm=its_gain,
        horizon=horizon,
        gain_share=number(gain.value / logged) if logged > 0 else None,
        over=found.over,
        varies_by_day=lead.varies_by_day,
    )
    is_served = (found.served or 0) > _NEARLY_ALL or (lead.from_targeting and (gain.low or 0) <= 0)
    kept = replace(action, do="keep", by=None, arms=None, gain_of_one_arm=None, reason="chooses-by-user")
    return kept if is_served else action


def decide(study: Study, lead: Lead, rates: list[Rate], best: BestArm | None) -> Action:
    """The first that applies: show each segment its winner, keep what does as well, show a sure winner, or wait."""
    log, horizon = study.log, horizon_of(study)
    if best is None or lead.best is None:
        return Action(do="wait", horizon=horizon, reason="unsteady", explanation=lead.why_none)
    gain = (lead.best.gain if log.live else as_on_real_logs(lead.best.gain)).scaled(1, -lead.from_targeting)
    if by_segment := _by_segment(study, lead, best.arm, gain):
        return by_segment
    logged = horizon * ((lead.latest_rate or log.mean_reward) + log.offset)
    action = Action(
        do="show",
        arm=best.arm,
        gain=gain,
        horizon=horizon,
        gain_share=number(gain.value / logged) if logged > 0 else None,
        rival=best.rival,
        chance=best.chance,
        over="split" if lead.latest_rate is None else "latest_split",
        varies_by_day=lead.varies_by_day,
    )
    action = _against_the_control(action, rates, log.offset)
    if lead.from_targeting and (gain.low or 0) <= 0:
        return replace(action, do="keep", reason="chooses-by-user")
    if not best.is_sure:
        return _waiting(replace(action, do="wait"), study, rates)
    is_settled = lead.latest_shares.get(best.arm, 0) > _NEARLY_ALL
    return replace(action, do="keep", reason="settled") if is_settled else action
