"""One study of one log, or of live arms: replay, forecast, decide, and record the three.

`whole` asks for every part of the result. `for_the_screen` asks only for those that the answer of `pick` shows.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from replay.decision import contests, defended, segments
from replay.decision.answer import answered
from replay.decision.contests import Scenarios
from replay.decision.next_test import USUAL
from replay.decision.verdict import Decision, decide
from replay.engine.plan import UNIFORM, Cell
from replay.engine.world import LoggedArms
from replay.forecast import by_segment
from replay.forecast.build import Forecaster
from replay.forecast.lead import counts_days
from replay.policies.spec import parse_policies
from replay.progress import Progress, part_of
from replay.records.base import grouped
from replay.records.campaign import PeriodForecast
from replay.records.entries import Entry
from replay.records.findings import Study
from replay.records.forecast import Forecast
from replay.records.log import LogSummary
from replay.runs.entries import entry
from replay.runs.outcome import Outcome
from replay.runs.prepared import Prepared
from replay.study import all_rows, campaigns, cautions, worst_case
from replay.study.audit import about_one_visit_ids
from replay.study.describe import describe
from replay.study.fraud import describe_with_fraud

Ask = Callable[[Prepared, Progress], Study]


def _scenarios(prepared: Prepared, progress: Progress) -> Scenarios:
    request, rounds = prepared.request, prepared.world.setting.rounds
    budgets = sorted({budget.rounds(rounds) for budget in request.budgets})
    if request.options.worst_case and rounds:
        return {"worst-case": worst_case.search(prepared, budgets, progress)}
    return {
        attack.text: [Cell(policy, attack, budget) for budget in budgets for policy in request.policies]
        for attack in request.attacks
    }


def _replay(cells: list[Cell], prepared: Prepared, progress: Progress, *, twice: bool = False) -> Outcome | None:
    """None if the log has no round for some run. If `twice`, each cell is also played without the flagged clicks."""
    if prepared.world.setting.rounds == 0:
        return None
    unflagged = [cell.unflagged for cell in cells if twice]
    advance = progress("Replaying" if prepared.log else "Playing", 1)
    outcome = prepared.play(list(dict.fromkeys([*cells, *unflagged, UNIFORM])), prepared.plan, advance)
    return outcome if all(tally["round"].all() for tally in outcome.tallies.values()) else None


def _described(prepared: Prepared) -> tuple[LogSummary, LogSummary]:
    """The log as it stands, and the rows that the advice rests on."""
    world, cleaned, real = prepared.world, prepared.cleaned, prepared.advised_on
    if not isinstance(world, LoggedArms):
        return describe(world), describe(world)
    rest = cleaned.world if cleaned and isinstance(cleaned.world, LoggedArms) else None
    log = describe_with_fraud(world, rest, (cleaned or prepared).deployment)
    if real.log and real.summary:
        log = replace(log, segments=segments.find(real.log, real.summary, may_have_bots=bool(log.one_visit_lead)))
    if real is prepared:
        return log, log
    return log, replace(describe(real.world), fraud=log.fraud, one_visit_lead=log.one_visit_lead, segments=log.segments)


def _forecast(forecaster: Forecaster, log: LogSummary, decision: Decision | None) -> Forecast:
    """Where the winner differs by segment, the advised policy is also forecast with a split for each."""
    if not (decision and decision.verdict and log.segments and log.by):
        return forecaster.record()
    advised = decision.advised if decision.verdict.defended else None
    policy = advised if advised and not advised.why_no_split else parse_policies([USUAL])[0]
    return replace(forecaster.record(), by_segment=by_segment.forecast(policy, log.segments, forecaster.simulation))


class _Evaluated(NamedTuple):
    study: Study
    played: Prepared
    """The log or the live arms of the replay."""
    outcome: Outcome | None
    forecaster: Forecaster | None
    decision: Decision


def _evaluate(logged: Prepared, by_period: PeriodForecast | None, progress: Progress, *, is_whole: bool) -> _Evaluated:
    """Replay the policies, forecast them and decide: on honest traffic, and for a whole result under attack too.

    The screen for groups shows no group's own policy, so none is chosen on the forecast for it.

    Rows that an option flags stay in the replay, where policies see their clicks. The forecast is then checked by a
    replay of its own.
    """
    prepared, has_flags = logged.advised_on, bool(logged.summary and logged.summary.reading.flagged)
    played, (described, log) = logged if has_flags else prepared, _described(logged)
    request, world, policies = prepared.request, prepared.world, prepared.request.policies
    scenarios = _scenarios(played, progress) if is_whole else {}
    attacked = {cell: scenario for scenario, cells in scenarios.items() for cell in cells}
    cells = [*map(Cell, policies), *attacked]
    outcome = _replay(cells, played, progress, twice=has_flags and is_whole)
    estimates, about_weights = all_rows.estimates(request, played.log, played.replayed)
    forecaster = None
    if prepared.forecasts and isinstance(world, LoggedArms):
        check = outcome if played is prepared else _replay([*map(Cell, policies)], prepared, progress)
        forecaster = Forecaster(prepared, world, check, progress)
        if is_whole:
            forecaster.add_worst_cases(attacked, played.world.setting.rounds)
    decision, chooser = Decision(), forecaster if is_whole or not request.options.by else None
    if request.command == "pick":
        decision = decide(policies, log, [*attacked], outcome, chooser)
    study = Study(
        header=request.header,
        log=log,
        rounds=outcome.rounds if outcome else 0,
        runs=played.plan.runs,
        uniform_ctr=outcome.rate(outcome.ctr[UNIFORM]).mean if outcome else None,
        results=[entry(cell, attacked.get(cell), played.replayed, outcome, curves=not request.brief) for cell in cells],
        verdict=decision.verdict,
        tuning=contests.tuning(policies, outcome) if outcome else [],
        worse_than_uniform=contests.breaking_budgets(policies, scenarios, outcome) if outcome else [],
        forecast=_forecast(forecaster, log, None if by_period else decision) if forecaster else None,
        estimates=estimates,
        too_few=world.too_few(),
        warnings=[
            *about_one_visit_ids(log.one_visit_lead),
            *(cautions.about_the_lead(log.users) if decision.verdict else ()),
            *cautions.about_too_few(world, has_forecast=bool(forecaster and forecaster.is_trusted)),
            *(prepared.summary.notes if prepared.summary else ()),
            *(cautions.about_runs(request, cells, outcome, played.deployment.replay_pace) if outcome else ()),
            *about_weights,
            *cautions.about_filters(request, prepared.summary),
            *(forecaster.warnings if forecaster else ()),
        ],
        by_period=by_period,
    )
    lead = forecaster.lead() if forecaster and decision.verdict and not by_period else None
    return _Evaluated(replace(answered(study, lead), log=described), played, outcome, forecaster, decision)


def whole(prepared: Prepared, progress: Progress) -> Study:
    """Every part of the result.

    Each named policy meets every threat, and so does the advised one. The best policy is also tried with single
    defences, against the usual bots. Breaking points are sought under the usual bots for all of these, and under every
    threat for the best and the advised policy.
    """
    by_period = campaigns.forecast(prepared.advised_on, progress)
    study, _, _, forecaster, (_, plain, advised) = _evaluate(prepared, by_period, progress, is_whole=True)
    if not (forecaster and study.forecast):
        return study
    named = forecaster.exposed
    advice = [advised] if advised and advised != plain else []
    variants = defended.variants(plain, forecaster) if plain else []
    forecaster.add([cell for policy in variants for cell in forecaster.under_bots([policy], forecaster.usual_cases)])
    threats = forecaster.threats([*named, *advice])
    defences = [forecaster.defence(policy, plain) for policy in dict.fromkeys([*variants, *advice]) if plain]
    leader = plain or (forecaster.simulation.best(map(Cell, named)).policy if named else None)
    breaking = forecaster.breaking([*named, *variants], under_all=[*(p for p in named if p == leader), *advice])
    points = breaking.points()
    by_horizon, barbar = forecaster.by_horizon()
    forecast = replace(
        study.forecast, results=forecaster.entries(), by_bots=breaking.curves(), by_horizon=by_horizon, barbar=barbar
    )
    return replace(study, forecast=forecast, breaking_points=points, defences=defences, threats=threats)


def _unplayed(prepared: Prepared, by_period: PeriodForecast | None = None) -> Study:
    """A study of the log alone, with the answer if it is a campaign."""
    request, summary, (described, log) = prepared.request, prepared.advised_on.summary, _described(prepared)
    notes = [*about_one_visit_ids(log.one_visit_lead), *(summary.notes if summary else ())]
    rounds = prepared.advised_on.world.setting.rounds
    study = Study(header=request.header, log=log, rounds=rounds, runs=0, results=[], warnings=notes)
    if by_period:
        verdict = contests.tested(request.policies, [], None, None)
        notes = [*notes, *cautions.about_filters(request, summary)]
        study = answered(replace(study, verdict=verdict, by_period=by_period, warnings=notes))
    return replace(study, log=described)


def _at_the_largest_budget(found: _Evaluated, progress: Progress) -> Study:
    """With each attack at the largest budget, in the forecast or the replay: whichever the answer rests on.

    The screen gives no intervals for these, so the replay plays no twin runs. Nor does it attack a policy that earns
    less on honest traffic than one of those compared does in its worst case.
    """
    study, played, clean, forecaster, _ = found
    attacked = [cell for cells in _scenarios(played, progress).values() for cell in cells]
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
    has_rules = all(spec.policy.rule for spec in request.policies)
    if request.brief and has_rules and prepared.summary:
        return _unplayed(prepared)
    by_period = campaigns.forecast(real, progress)
    if not (has_rules and isinstance(real.world, LoggedArms) and counts_days(real.world, real.deployment)):
        return _evaluate(prepared, by_period, progress, is_whole=False).study
    study = _evaluate(prepared.with_policies([UNIFORM.policy]), by_period, progress, is_whole=False).study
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
    found = _evaluate(prepared, None, progress, is_whole=False)
    study, forecaster, advised = found.study, found.forecaster, found.decision.advised
    if not (study.deploy and study.compared):
        return study
    if not (forecaster and study.deploy.on_forecast and study.deploy.policy in (p.text for p in forecaster.exposed)):
        return _at_the_largest_budget(found, progress)
    shown = [policy for policy in (*forecaster.exposed, advised) if policy and policy.text in study.compared]
    return replace(study, threats=forecaster.threats(list(dict.fromkeys(shown))))
