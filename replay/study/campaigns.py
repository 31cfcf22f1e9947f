"""`pick` on a campaign: the policies that join the line-up, and their replay by period."""

from dataclasses import replace

from adapters.durations import DAY, in_short
from replay.decision import campaign as advice
from replay.engine.world import LoggedArms
from replay.forecast import campaign, posterior
from replay.forecast.by_period import ByPeriod
from replay.forecast.campaign import Campaign
from replay.forecast.rates import estimate
from replay.forecast.trials import Trials
from replay.policies import PRIOR
from replay.policies.spec import PolicySpec, parse_policies
from replay.progress import Progress
from replay.records.campaign import PeriodForecast
from replay.runs.prepared import Prepared

_HALF_LIFE, _SHORT_HALF_LIFE = 7, 2
"""In days. The first did best on real campaigns; the second follows a change of leader sooner."""


def _joining(found: Campaign) -> list[PolicySpec]:
    """The policies that join the default line-up in the replay by period, the usual one first.

    In a log whose periods are shorter than days, a half-life counts periods. It never lasts fewer than two.
    """
    days, length = found.calendar.days, found.calendar.length
    periods = [_SHORT_HALF_LIFE, _HALF_LIFE] if found.change else [_HALF_LIFE]
    spans = [in_short(max(count * min(days, 1), 2 * days) * DAY) if days else count * length for count in periods]
    return parse_policies(f"thompson:prior={PRIOR},half_life={span}" for span in spans)


def forecast(prepared: Prepared, progress: Progress) -> PeriodForecast | None:
    """None unless `pick` is asked about a campaign, and some policy can be played by period."""
    request, world, deployment = prepared.request, prepared.world, prepared.deployment
    if request.command != "pick" or not isinstance(world, LoggedArms):
        return None
    summary, seed, rates = world.summary, request.options.seed, estimate(world.summary)
    if world.too_few(in_whole_log=True) or not (found := campaign.find(summary, rates, deployment.pace.a_day)):
        return None
    joining = [] if request.options.policies else _joining(found)
    policies = request.policies + joining
    played = ByPeriod(
        found, summary, posterior.draw(world, rates, None, deployment.days, seed), deployment, seed, prepared.workers
    )
    trials = Trials(replace(request, policies=[p for p in policies if p.policy.rule]), world, played, progress)
    if not (covered := {cell.policy for cell in trials.clean}):
        return None
    left_out = [policy.text for policy in policies if policy not in covered]
    return advice.forecast(trials, joining[0] if joining else None, left_out)
