"""One study of one log, or of live arms: replay, forecast, decide, and record the three.

`whole` asks for every part of the result. `for_the_screen` asks only for those that the answer of `pick` shows.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from msgspec import structs

from replay.decision import contests, defended
from replay.decision.answer import answered
from replay.decision.contests import Scenarios
from replay.decision.verdict import Decision, decide
from replay.engine.plan import UNIFORM, Cell
from replay.engine.world import LoggedArms
from replay.forecast import horizons, rates
from replay.forecast.build import Forecaster
from replay.forecast.simulation import Simulation
from replay.forecast.stepping import can_step
from replay.progress import Progress
from replay.records.findings import Study
from replay.runs.entries import blank_entry, entry
from replay.runs.outcome import Outcome
from replay.runs.scores import Replayed
from replay.study import all_rows, cautions, describe, worst_case
from replay.study.preparing import Prepared

Ask = Callable[[Prepared, Progress], Study]


class _Evaluation(NamedTuple):
    study: Study
    forecaster: Forecaster | None
    decision: Decision


def _scenarios(prepared: Prepared, progress: Progress) -> Scenarios:
    request, rounds = prepared.request, prepared.world.setting.rounds
    budgets = sorted({budget.rounds(rounds) for budget in request.budgets})
    if request.options.worst_case and rounds:
        return {"worst-case": worst_case.search(prepared, budgets, progress)}
    return {
        attack.text: [Cell(policy, attack, budget) for budget in budgets for policy in request.policies]
        for attack in request.attacks
    }


def _replay(cells: list[Cell], prepared: Prepared, progress: Progress) -> Outcome | None:
    """None if the log has no round for some run."""
    if prepared.world.setting.rounds == 0:
        return None
    unflagged = [replace(cell, sees_flagged=False) for cell in cells if prepared.summary and prepared.summary.flagged]
    advance = progress("Replaying" if prepared.log else "Playing", 1)
    outcome = prepared.play(list(dict.fromkeys([*cells, *unflagged, UNIFORM])), prepared.plan, advance)
    return outcome if all(tally["round"].all() for tally in outcome.tallies.values()) else None


def _forecaster(prepared: Prepared, replayed: Outcome | None, is_check: bool, progress: Progress) -> Forecaster | None:
    if not (prepared.forecasts and isinstance(world := prepared.world, LoggedArms)):
        return None
    found = rates.estimate(world.summary, replayed.best_arm.eras if isinstance(replayed, Replayed) else [])
    seed = prepared.request.options.seed
    simulation = Simulation(prepared.posterior(found, seed), prepared.deployment, seed, prepared.workers)
    return Forecaster(prepared.request, world, found, simulation, replayed if is_check else None, progress)


def _evaluate(prepared: Prepared, progress: Progress, *, attacked: bool) -> _Evaluation:
    """The policies on honest traffic, and if they are `attacked`, each in its worst case too."""
    request, world, summary, policies = prepared.request, prepared.world, prepared.summary, prepared.request.policies
    log, scarcity = describe.describe(world), cautions.scarcity(summary, world.setting.rounds)
    scenarios = _scenarios(prepared, progress) if attacked else {}
    labels: dict[Cell, str | None] = {Cell(policy): None for policy in policies}
    labels |= {cell: scenario for scenario, cells in scenarios.items() for cell in cells}
    outcome = _replay(list(labels), prepared, progress)
    estimates, about_weights = all_rows.estimates(request, prepared.log, world)
    forecaster = _forecaster(prepared, outcome, not scarcity, progress)
    if forecaster and attacked:
        forecaster.add_worst_cases(cell for cell in labels if cell.attack)
    trusted = bool(forecaster and forecaster.check.reliable and not cautions.scarcity(summary, 0))
    decision = Decision()
    if request.command == "pick":
        decision = decide(
            policies, log, scenarios, outcome, forecaster, replay_has_clicks=not scarcity, forecast_is_trusted=trusted
        )
    study = Study(
        header=request.header,
        log=log,
        rounds=outcome.rounds if outcome else 0,
        runs=prepared.plan.runs,
        uniform_ctr=outcome.rate(outcome.ctr[UNIFORM]).mean if outcome else None,
        results=[
            entry(cell, label, outcome, curves=not request.brief) if outcome else blank_entry(cell, label, world)
            for cell, label in labels.items()
        ],
        verdict=decision.verdict,
        tuning=contests.tuning(policies, outcome) if outcome else [],
        worse_than_uniform=contests.breaking_budgets(policies, scenarios, outcome) if outcome and not scarcity else [],
        forecast=forecaster.record() if forecaster else None,
        estimates=estimates,
        too_few=scarcity.of if scarcity else None,
        warnings=[
            *(cautions.about_the_lead(log.users) if decision.verdict else ()),
            *([cautions.ONLY_THE_REPLAY if trusted else scarcity.warning] if scarcity else ()),
            *(summary.notes if summary else ()),
            *(cautions.about_runs(request, list(labels), outcome, prepared.deployment.replay_pace) if outcome else ()),
            *about_weights,
            *cautions.about_filters(request, summary),
            *(forecaster.warnings if forecaster else ()),
        ],
    )
    return _Evaluation(answered(study), forecaster, decision)


def whole(prepared: Prepared, progress: Progress) -> Study:
    """Every part: each policy under each threat, its breaking points, the defences, and the other horizons.

    The leading policy is also tried with single defences, and its breaking points are sought under every threat.
    """
    study, forecaster, (_, plain, advised) = _evaluate(prepared, progress, attacked=True)
    if forecaster is None or study.forecast is None:
        return study
    request, simulation, named, cases = prepared.request, forecaster.simulation, forecaster.exposed, forecaster.cases
    leader = plain or (simulation.best(map(Cell, named)).policy if named else None)
    advice = [advised] if advised and advised != plain else []
    usual = [case for case in cases if case.in_worst_case]

    is_defended = plain in named and not request.brief
    variants = defended.variants(plain, simulation) if plain and plain.policy.learns and is_defended else []
    forecaster.add([cell for policy in variants for cell in (Cell(policy), *(case.against(policy) for case in usual))])
    threats = forecaster.threats(threatened := list(dict.fromkeys([*named, *advice])))
    defences = [forecaster.defence(policy, plain) for policy in dict.fromkeys([*variants, *advice]) if plain]

    searched = [(policy, case) for case in usual for policy in (*named, *variants)]
    searched += [(policy, case) for case in cases for policy in (leader, *advice) if policy in threatened]
    breaking = forecaster.breaking(searched)
    points, by_bots = breaking.points(), breaking.curves()

    by_horizon, barbar, swept = None, None, [cell for cell in forecaster.clean if can_step(cell)]
    if swept and not request.brief and (request.command == "pick" or request.options.horizon):
        by_horizon, barbar = horizons.sweep(swept, simulation, request, progress("Forecasting other horizons", 1))
    forecast = structs.replace(
        study.forecast, results=forecaster.entries(), by_horizon=by_horizon, by_bots=by_bots, barbar=barbar
    )
    return structs.replace(study, forecast=forecast, breaking_points=points, defences=defences, threats=threats)


def for_the_screen(prepared: Prepared, progress: Progress) -> Study:
    """The screen shows fraud only for a policy that it advises: by the threats, or by budget where those are not tried.

    The screen for groups shows no fraud, and that for many groups shows none of them singly.
    """
    request, has_rules = prepared.request, all(spec.policy.rule for spec in prepared.request.policies)
    if request.brief and has_rules:
        log, rounds, notes = (
            describe.describe(prepared.world),
            prepared.world.setting.rounds,
            prepared.summary.notes if prepared.summary else (),
        )
        return Study(header=request.header, log=log, rounds=rounds, runs=0, results=[], warnings=list(notes))
    has_threats = prepared.log and has_rules and request.tries_bots(prepared.deployment.pace.a_day)
    study, forecaster, (_, plain, advised) = _evaluate(
        prepared, progress, attacked=not (has_threats or request.options.by)
    )
    if (
        not (forecaster and plain in forecaster.exposed and plain and study.answer and study.answer.do == "run")
        or request.options.by
    ):
        return study
    robust = [policy for policy in forecaster.exposed if study.defended and policy.text == study.defended.robust]
    threats = forecaster.threats([plain, *robust, advised or plain])
    points = forecaster.breaking([(plain, case) for case in forecaster.cases if case.in_worst_case]).points()
    if not any(point.fake_share and not (point.new_ids or point.duration) for point in points):
        points = forecaster.breaking(
            [(plain, case) for case in forecaster.cases]
        ).points()  # it quotes steady bots if it can
    return structs.replace(study, threats=threats, breaking_points=points)
