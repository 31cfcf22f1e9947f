"""One study of one log, or of live arms."""

from dataclasses import dataclass, replace

from adapters import Log
from replay.decision import sweeps
from replay.decision.contests import Scenarios
from replay.decision.verdict import Evidence, decide
from replay.engine.plan import Cell, Plan, World, needs_features
from replay.errors import UsageError
from replay.forecast import build, model, threats
from replay.options import parse_rates
from replay.progress import Progress
from replay.records.findings import Study
from replay.runs import methods
from replay.runs.deployment import Deployment, by_the_logs_clock, resolve
from replay.runs.entries import blank_entry, entry
from replay.runs.outcome import UNIFORM, Outcome
from replay.runs.request import Request
from replay.runs.traffic import Traffic, Workers, live_world, log_world
from replay.stats.swings import Swings, measure
from replay.study import all_rows, describe, worst_case
from replay.study.audit import about_the_lead
from replay.study.cautions import about_filters, cautions, only_the_replay
from replay.study.positions import refuse_unrankable
from replay.study.preparing import prepare

WORST_CASE = "worst-case"


@dataclass(frozen=True)
class Prepared:
    """A log after its first pass, and the request as it applies to that log."""

    request: Request
    deployment: Deployment
    traffic: Traffic
    swings: Swings | None = None


def prepare_log(log: Log, request: Request, workers: Workers, progress: Progress) -> Prepared:
    options = request.options
    log, summary = prepare(log, options, progress)
    deployment = resolve(options, summary)
    world = log_world(summary, options.rounds, explain=options.explain, rounds_a_day=deployment.replay_pace.a_day)
    swings, traffic = measure(summary, deployment.pace.a_day), Traffic(world, workers, (log, summary))
    return Prepared(request.on_swinging_log() if swings else request, deployment, traffic, swings)


def study_log(log: Log, request: Request, workers: Workers, progress: Progress) -> Study:
    return study(prepare_log(log, request, workers, progress), progress)


def study_live(request: Request, workers: Workers, progress: Progress) -> Study:
    options = request.options
    assert options.live is not None and options.rounds is not None
    rates, deployment = parse_rates(options.live, "--live"), resolve(options, None)
    world = live_world(rates, options.rounds, explain=options.explain, rounds_a_day=deployment.replay_pace.a_day)
    return study(Prepared(request, deployment, Traffic(world, workers)), progress)


def _check(request: Request, world: World, deployment: Deployment) -> None:
    """Refuse arms and columns that this traffic does not have, before any work."""
    refuse_unrankable(request.policies, world.setting.slots)
    for attack in request.attacks:
        attack.aim(world.setting.arms, world.ranking)
    if (request.given or request.trusted) and world.live:
        what = "given" if request.given else f"trusted={request.trusted}"
        raise UsageError(f"{what} reads a column of the log, and --live has none. Leave one of them out.")
    for spec in request.policies:
        updates = deployment.horizon / deployment.pace.update_every
        for wrapper, _ in spec.wrappers(world.setting):
            if updates < wrapper.least_periods:
                raise UsageError(
                    f"{spec.text}: {wrapper.name}= needs {wrapper.least_periods} periods or more to compare, and has "
                    f"{updates:.3g}. Give a longer --horizon, or a shorter --update-every."
                )
        if needs_features(spec) and not world.setting.features:
            fix = "live arms have none" if world.live else "name their columns with --context"
            raise UsageError(f"{spec.text} needs features of the user; {fix}.")


def _plan(request: Request, deployment: Deployment, traffic: Traffic) -> Plan:
    plan = request.plan(traffic.world.setting.rounds, live=traffic.world.live)
    plan = deployment.replay_pace.applied_to(replace(plan, rows_a_day=request.options.traffic))
    return by_the_logs_clock(plan, deployment, traffic.summary) if traffic.summary else plan


def _scenarios(request: Request, traffic: Traffic, plan: Plan, progress: Progress) -> Scenarios:
    rounds = traffic.world.setting.rounds
    budgets = sorted({budget.rounds(rounds) for budget in request.budgets})
    if request.options.worst_case and rounds:
        return {WORST_CASE: worst_case.search(request, budgets, traffic, plan, progress)}
    return {
        attack.text: [Cell(policy, attack, budget) for budget in budgets for policy in request.policies]
        for attack in request.attacks
    }


def _shows_attacks(request: Request, deployment: Deployment) -> bool:
    """Whether the output needs the attacks by budget.

    The short answer shows them only where it has no threats to show, and never for groups.
    """
    options, has_rules = request.options, all(spec.policy.rule for spec in request.policies)
    has_threats = options.live is None and has_rules and threats.are_tried(request, deployment.pace.a_day)
    return not (options.answer_only and (has_threats or options.by))


def _play(cells: list[Cell], traffic: Traffic, plan: Plan, progress: Progress) -> Outcome | None:
    """None if the log has no round for some run."""
    world, summary = traffic.world, traffic.summary
    if world.setting.rounds == 0:
        return None
    unflagged = [replace(cell, sees_flagged=False) for cell in cells] if summary and summary.flagged else []
    played = list(dict.fromkeys([*cells, *unflagged, UNIFORM]))
    outcome = methods.evidence(traffic)(traffic, played, plan, progress("Playing" if world.live else "Replaying", 1))
    return outcome if all(tally["round"].all() for tally in outcome.tallies.values()) else None


def study(prepared: Prepared, progress: Progress) -> Study:
    """Replay, forecast, decide, and record the three."""
    request, deployment, traffic = prepared.request, prepared.deployment, prepared.traffic
    world, summary, policies = traffic.world, traffic.summary, request.policies
    forecasts = build.is_wanted(request, deployment)
    _check(request, world, deployment if forecasts else deployment.as_replayed(world.setting.rounds))
    log = describe.describe_log(summary, world) if summary else describe.describe_live(world)
    scarce = describe.few_clicks(summary, world.setting.rounds) if summary else None

    plan = _plan(request, deployment, traffic)
    scenarios = _scenarios(request, traffic, plan, progress) if _shows_attacks(request, deployment) else {}
    labels: dict[Cell, str | None] = {Cell(policy): None for policy in policies}
    labels |= {cell: scenario for scenario, cells in scenarios.items() for cell in cells}
    cells = list(labels)
    outcome = _play(cells, traffic, plan, progress)
    estimates, about_weights = all_rows.estimates(request, *traffic.source) if traffic.source else ([], [])

    simulation, trusted = None, False
    if forecasts and traffic.source:
        arms = model.fit(deployment, traffic, outcome, prepared.swings, plan.seed)
        simulation = build.run(request, arms, traffic, cells, None if scarce else outcome, progress("Forecasting", 1))
        trusted = simulation.check.reliable and not describe.few_clicks(traffic.source[1], 0)

    evidence = Evidence(traffic, log, scenarios, outcome, not scarce, simulation, trusted)
    decision = decide(request, evidence) if request.command == "pick" else None
    plain, advised = (decision.to_defend, decision.advised) if decision else (None, None)
    ahead = build.complete(simulation, traffic, plain, advised) if simulation else build.Records()
    return Study(
        header=request.header,
        log=log,
        rounds=outcome.rounds if outcome else 0,
        runs=plan.runs,
        uniform_ctr=outcome.rate(outcome.ctr[UNIFORM]).mean if outcome else None,
        results=[
            entry(cell, label, outcome, curves=not request.brief) if outcome else blank_entry(cell, label, world)
            for cell, label in labels.items()
        ],
        verdict=decision.verdict if decision else None,
        tuning=sweeps.tuning(policies, outcome) if outcome else [],
        worse_than_uniform=sweeps.breaking_budgets(policies, scenarios, outcome) if outcome and not scarce else [],
        forecast=ahead.forecast,
        breaking_points=ahead.breaking_points,
        defences=ahead.defences,
        estimates=estimates,
        threats=ahead.threats,
        warnings=[
            *(about_the_lead(log.users) if decision else ()),
            *([only_the_replay(scarce) if trusted else scarce] if scarce else ()),
            *(summary.notes if summary else ()),
            *(cautions(request, cells, outcome, deployment.replay_pace) if outcome else ()),
            *about_weights,
            *about_filters(request, traffic),
            *ahead.warnings,
        ],
    )
