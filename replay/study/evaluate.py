"""One study of one log, or of live arms: replay, forecast, decide, and record the three.

`whole` asks for every part of the result. `shown.py` asks only for those that `pick` shows.
"""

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
from replay.policies.spec import parse_policies
from replay.progress import Progress
from replay.records.campaign import PeriodForecast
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


def scenarios_of(prepared: Prepared, progress: Progress) -> Scenarios:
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


def describe_both(prepared: Prepared) -> tuple[LogSummary, LogSummary]:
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


class Evaluated(NamedTuple):
    study: Study
    played: Prepared
    """The log or the live arms of the replay."""
    outcome: Outcome | None
    forecaster: Forecaster | None
    decision: Decision


def evaluate(
    logged: Prepared,
    by_period: PeriodForecast | None,
    progress: Progress,
    *,
    is_whole: bool,
    replays_attacks: bool = False,
) -> Evaluated:
    """Replay the policies, forecast them and decide: on honest traffic, and for a whole result under attack too.

    The screen for groups shows no group's own policy, so none is chosen on the forecast for it.

    Rows that an option flags stay in the replay, where policies see their clicks. The forecast is then checked by a
    replay of its own.
    """
    prepared, has_flags = logged.advised_on, bool(logged.summary and logged.summary.reading.flagged)
    played, (described, log) = logged if has_flags else prepared, describe_both(logged)
    request, world, policies = prepared.request, prepared.world, prepared.request.policies
    scenarios = scenarios_of(played, progress) if is_whole else {}
    attacked = {cell: scenario for scenario, cells in scenarios.items() for cell in cells}
    replayed = [*attacked] if replays_attacks else []
    cells = [*map(Cell, policies), *replayed]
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
        decision = decide(policies, log, replayed, outcome, chooser)
    study = Study(
        header=request.header,
        log=log,
        rounds=outcome.rounds if outcome else 0,
        runs=played.plan.runs,
        uniform_ctr=outcome.rate(outcome.ctr[UNIFORM]).mean if outcome else None,
        results=[entry(cell, attacked.get(cell), played.replayed, outcome, curves=not request.brief) for cell in cells],
        verdict=decision.verdict,
        tuning=contests.tuning(policies, outcome) if outcome else [],
        worse_than_uniform=contests.breaking_budgets(policies, scenarios, outcome) if outcome and replayed else [],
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
    return Evaluated(replace(answered(study, lead), log=described), played, outcome, forecaster, decision)


def whole(prepared: Prepared, progress: Progress, *, replays_attacks: bool = True) -> Study:
    """Every part of the result.

    Each named policy meets every threat, and so does the advised one. The best policy is also tried with single
    defences, against the usual bots. Breaking points are sought under the usual bots for all of these, and under every
    threat for the best and the advised policy.
    """
    by_period = campaigns.forecast(prepared.advised_on, progress)
    found = evaluate(prepared, by_period, progress, is_whole=True, replays_attacks=replays_attacks)
    study, forecaster, (_, plain, advised) = found.study, found.forecaster, found.decision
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
