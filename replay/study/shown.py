"""The parts of a study that `pick` shows on its screen or its page, which take less time than the whole.

Their figures are those of the whole.
"""

import dataclasses

from msgspec.structs import replace

from replay.decision import contests
from replay.decision.answer import answered
from replay.engine.plan import UNIFORM, Cell
from replay.engine.world import LoggedArms
from replay.forecast.lead import counts_days
from replay.progress import Progress, part_of
from replay.records.base import grouped
from replay.records.campaign import PeriodForecast
from replay.records.entries import Entry
from replay.records.findings import Study
from replay.runs.entries import entry
from replay.runs.prepared import Prepared
from replay.study import campaigns, cautions
from replay.study.audit import about_one_visit_ids
from replay.study.evaluate import Evaluated, describe_both, evaluate, scenarios_of, whole


def for_the_page(prepared: Prepared, progress: Progress) -> Study:
    """Every part but the replay under attack, if none was asked for and the forecast's threats take its place."""
    request, options = prepared.request, prepared.request.options
    is_asked_for = options.attacks or options.worst_case or options.by
    if prepared.log and request.has_rules and request.tries_bots(prepared.deployment.pace.a_day) and not is_asked_for:
        study = whole(prepared, progress, replays_attacks=False)
        if study.has_threats:
            return study
    return whole(prepared, progress)


def _unplayed(prepared: Prepared, by_period: PeriodForecast | None = None) -> Study:
    """A study of the log alone, with the answer if it is a campaign."""
    request, summary, (described, log) = prepared.request, prepared.advised_on.summary, describe_both(prepared)
    notes = [*about_one_visit_ids(log.one_visit_lead), *(summary.notes if summary else ())]
    rounds = prepared.advised_on.world.setting.rounds
    study = Study(header=request.header, log=log, rounds=rounds, runs=0, results=[], warnings=notes)
    if by_period:
        verdict = contests.tested(request.policies, [], None, None)
        notes = [*notes, *cautions.about_filters(request, summary)]
        study = answered(replace(study, verdict=verdict, by_period=by_period, warnings=notes))
    return replace(study, log=described)


def _at_the_largest_budget(found: Evaluated, progress: Progress) -> Study:
    """With each attack at the largest budget, in the forecast or the replay: whichever the answer rests on.

    The screen gives no intervals for these, so the replay plays no twin runs. Nor does it attack a policy that earns
    less on honest traffic than one of those compared does in its worst case.
    """
    study, played, clean, forecaster, _ = found
    attacked = [cell for cells in scenarios_of(played, progress).values() for cell in cells]
    cells = [cell for cell in attacked if cell.budget == max(each.budget for each in attacked)]
    study = replace(study, warnings=[*study.warnings, *cautions.about_attacks(cells, played.replayed)])
    if forecaster and study.forecast and study.deploy and study.deploy.on_forecast:
        forecaster.add_worst_cases(cells, played.world.setting.rounds)
        return replace(study, forecast=replace(study.forecast, results=forecaster.entries()))
    assert clean is not None
    plan, advance = dataclasses.replace(played.plan, twins=0), part_of(progress("Replaying attacks", 1), 2)

    def entries(some: list[Cell]) -> list[Entry]:
        outcome = played.play(some, plan, advance)
        outcome.tallies |= clean.tallies
        return [entry(cell, None, played.replayed, outcome, curves=False) for cell in some]

    first = entries([cell for cell in cells if cell.policy.text in study.compared])
    bar = max(min(each.ctr.value for each in own) for own in grouped(first, lambda each: each.policy).values())
    rivals = {each.policy for each in study.clean if each.ctr.value >= bar} - {*study.compared}
    others = [cell for cell in cells if cell.policy.text in rivals]
    return replace(study, results=[*study.results, *first, *(entries(others) if others else ())])


def _of_one_group(prepared: Prepared, progress: Progress) -> Study:
    """The screen for groups shows what to do with each group's arms, and for many groups not even that.

    Its policy is chosen on a forecast of all the groups together. So a group's own policies are played only where
    that cannot be made, or where the group has too few days to show by themselves that its lead holds.
    """
    request, real = prepared.request, prepared.advised_on
    if request.brief and request.has_rules and prepared.summary:
        return _unplayed(prepared)
    by_period = campaigns.forecast(real, progress)
    if not (request.has_rules and isinstance(real.world, LoggedArms) and counts_days(real.world, real.deployment)):
        return evaluate(prepared, by_period, progress, is_whole=False).study
    study = evaluate(prepared.with_policies([UNIFORM.policy]), by_period, progress, is_whole=False).study
    return replace(study, warnings=[*study.warnings, *cautions.about_filters(request, real.summary)])


def for_the_screen(prepared: Prepared, progress: Progress) -> Study:
    """The parts that the screen of `pick` shows.

    It shows fraud only for the policies that it compares: by the threats, or by budget where those cannot be tried.
    That for a campaign shows only the replay by period.
    """
    if prepared.request.options.by:
        return _of_one_group(prepared, progress)
    if by_period := campaigns.forecast(prepared.advised_on, progress):
        return _unplayed(prepared, by_period)
    found = evaluate(prepared, None, progress, is_whole=False)
    study, forecaster, advised = found.study, found.forecaster, found.decision.advised
    if not (study.deploy and study.compared):
        return study
    if not (forecaster and study.deploy.on_forecast and study.deploy.policy in (p.text for p in forecaster.exposed)):
        return _at_the_largest_budget(found, progress)
    shown = [policy for policy in (*forecaster.exposed, advised) if policy and policy.text in study.compared]
    return replace(study, threats=forecaster.threats(list(dict.fromkeys(shown))))
