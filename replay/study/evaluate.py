"""One study of one log, or of live arms."""

from dataclasses import replace

from msgspec.structs import replace as amended

from adapters import Log, Note
from replay.decision import contests as verdicts
from replay.decision.contests import Scenarios
from replay.decision.deploy import Basis, on_the_evidence, recommend, zero_of
from replay.engine.plan import Cell, Plan, needs_features
from replay.errors import UsageError
from replay.forecast import botnets
from replay.forecast import build as projection
from replay.options import parse_rates
from replay.progress import Progress
from replay.records.findings import Study
from replay.runs import deployment as timing
from replay.runs import methods
from replay.runs.entries import blank_entry, entry
from replay.runs.outcome import UNIFORM, Outcome
from replay.runs.request import Request
from replay.runs.traffic import Traffic, Workers, live_world, log_world
from replay.study import all_rows, describe, worst_case
from replay.study.audit import with_fragile_lead
from replay.study.cautions import about_caps, cautions, only_the_replay
from replay.study.preparing import prepare

WORST_CASE = "worst-case"


def study_log(log: Log, request: Request, workers: Workers, progress: Progress) -> Study:
    log, summary = prepare(log, request.options, progress)
    world = log_world(summary, request.options.rounds, explain=request.options.explain)
    study = _study(request, Traffic(world, workers, (log, summary)), progress)
    return with_fragile_lead(study) if request.command == "pick" else study


def study_live(request: Request, workers: Workers, progress: Progress) -> Study:
    options = request.options
    assert options.live is not None and options.rounds is not None
    world = live_world(parse_rates(options.live, "--live"), options.rounds, explain=options.explain)
    return _study(request, Traffic(world, workers), progress)


def _check(request: Request, traffic: Traffic) -> None:
    """Refuse names and durations that this traffic does not have, before any work."""
    world = traffic.world
    for attack in request.attacks:
        attack.aim(world.setting.arms, world.ranking)
    a_day = timing.impressions_a_day(request.options, traffic.summary)
    timing.in_rounds(request.options, "horizon", a_day)
    botnets.to_try(request, a_day)
    if request.given and world.live:
        raise UsageError("given reads a column of the log, and --live has none. Leave one of them out.")
    for spec in request.policies:
        if needs_features(spec) and not world.setting.features:
            fix = "live arms have none" if world.live else "name their columns with --context"
            raise UsageError(f"{spec.text} needs features of the user; {fix}.")


def _plan(request: Request, traffic: Traffic) -> Plan:
    options, world = request.options, traffic.world
    plan = replace(request.plan(world.setting.rounds, live=world.live), rows_a_day=options.traffic)
    plan = timing.at_mean_pace(plan, options, world.setting.rounds_a_day)
    return timing.by_the_logs_clock(plan, options, *traffic.source) if traffic.source else plan


def _scenarios(request: Request, traffic: Traffic, plan: Plan, progress: Progress) -> Scenarios:
    rounds = traffic.world.setting.rounds
    budgets = sorted({budget.rounds(rounds) for budget in request.budgets})
    if request.options.worst_case and rounds:
        return {WORST_CASE: worst_case.search(request, budgets, traffic, plan, progress)}
    return {
        attack.text: [Cell(policy, attack, budget) for budget in budgets for policy in request.policies]
        for attack in request.attacks
    }


def _play(cells: list[Cell], traffic: Traffic, plan: Plan, progress: Progress) -> Outcome | None:
    """None if the log has no round for some run."""
    world, summary = traffic.world, traffic.summary
    if world.setting.rounds == 0:
        return None
    unflagged = [replace(cell, sees_flagged=False) for cell in cells] if summary and summary.flagged else []
    played = list(dict.fromkeys([*cells, *unflagged, UNIFORM]))
    outcome = methods.evidence(traffic)(traffic, played, plan, progress("Playing" if world.live else "Replaying", 1))
    return outcome if all(tally["round"].all() for tally in outcome.tallies.values()) else None


def _study(request: Request, traffic: Traffic, progress: Progress) -> Study:
    setting = replace(traffic.world.setting, rounds_a_day=timing.rounds_a_day(request.options, traffic.summary))
    traffic = replace(traffic, world=replace(traffic.world, setting=setting))
    _check(request, traffic)
    summary, rounds = traffic.summary, traffic.world.setting.rounds
    plan = _plan(request, traffic)
    scenarios = _scenarios(request, traffic, plan, progress)
    labels: dict[Cell, str | None] = {Cell(policy): None for policy in request.policies}
    labels |= {cell: scenario for scenario, cells in scenarios.items() for cell in cells}
    cells, scarce = list(labels), describe.few_clicks(summary, rounds) if summary else None
    outcome = _play(cells, traffic, plan, progress)
    study = _evidence(request, traffic, plan, labels, scenarios, outcome, scarce)
    if traffic.source:
        estimates, notes = all_rows.estimates(request, *traffic.source)
        study = amended(study, estimates=estimates, warnings=[*study.warnings, *notes, *about_caps(request, traffic)])
    bases = [on_the_evidence(traffic, outcome, plan.seed)] if outcome else []
    trusted = False
    if traffic.source and projection.is_wanted(request, traffic):
        sums = all_rows.sums_by_part(*traffic.source)
        forecast = projection.forecast(request, cells, traffic, outcome, sums, bool(scarce), progress)
        reliable = bool(forecast.projection.reliable)
        bases.insert(
            0 if reliable else len(bases), Basis(forecast.outcome, forecast.logged_split, plan.seed, zero_of(traffic))
        )
        trusted = reliable and summary is not None and not describe.few_clicks(summary, 0)
        notes = [only_the_replay(note) if note is scarce and trusted else note for note in study.warnings]
        study = amended(
            study,
            projection=forecast.projection,
            breaking_points=forecast.breaking_points,
            defences=forecast.defences,
            warnings=[*notes, *forecast.notes],
        )
    return amended(study, verdict=study.verdict and recommend(study.verdict, request.policies, bases, trusted=trusted))


def _evidence(
    request: Request,
    traffic: Traffic,
    plan: Plan,
    labels: dict[Cell, str | None],
    scenarios: Scenarios,
    outcome: Outcome | None,
    scarce: Note | None,
) -> Study:
    """What the replay, or the live runs, say by themselves."""
    world, summary, policies, picks = traffic.world, traffic.summary, request.policies, request.command == "pick"
    study = Study(
        header=request.header,
        log=describe.describe_log(summary, world) if summary else describe.describe_live(world),
        rounds=0,
        runs=plan.runs,
        results=[] if outcome else [blank_entry(cell, scenario, world) for cell, scenario in labels.items()],
        verdict=verdicts.no_pick(policies) if picks else None,
        warnings=[*([scarce] if scarce else []), *(summary.notes if summary else ())],
    )
    if outcome is None:
        return study
    return amended(
        study,
        rounds=outcome.rounds,
        uniform_ctr=outcome.rate(outcome.ctr[UNIFORM]).mean,
        results=[entry(cell, scenario, outcome, curves=not request.brief) for cell, scenario in labels.items()],
        verdict=verdicts.pick(policies, scenarios, outcome, study.log, not scarce) if picks else None,
        tuning=verdicts.tuning(policies, outcome),
        worse_than_uniform=[] if scarce else verdicts.breaking_budgets(policies, scenarios, outcome),
        warnings=[*study.warnings, *cautions(request, list(labels), outcome)],
    )
