"""The forecast: the deployment that the user has in mind, simulated at arm rates drawn from what the log allows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import msgspec
import numpy as np

from adapters import Note
from replay.engine.plan import Cell
from replay.forecast import botnets, horizons, reliability
from replay.forecast.model import REPEATS, Deployment, deployment_of
from replay.forecast.simulation import SLOW_RUNS
from replay.forecast.stepping import can_step, own_steps
from replay.policies.spec import PolicySpec
from replay.progress import Advance, Progress, part_of, unwatched
from replay.records.base import Range
from replay.records.forecast import BestArmAlone, BreakingPoint, Defence, Forecasted, Projection, Saving
from replay.runs import deployment as timing
from replay.runs.entries import score
from replay.runs.outcome import UNIFORM, Outcome
from replay.runs.request import Request
from replay.runs.traffic import Traffic
from replay.runs.values import number, roughly, rounded
from replay.stats.estimate import Estimate, Floats
from replay.stats.simulated import DRAWS, ForecastScorer
from replay.summary.visits import shares_within

MODEL = (
    "A model, not a replay: simulated arms with steady rates, drawn from what the log allows. "
    "The ranges hold 95% of the simulated deployments."
)
_WITHOUT_FLAGGED = " The flagged clicks are NOT in it: it shows the policies with that fraud filtered out."
_MOST_SLOW_ROUNDS = {True: 20_000_000, False: 400_000_000}
"""Played one by one for a policy, over its runs and attacks: for a user's class, and for a built-in policy."""
_MOST_STEPS = 300_000
_STARVED = 25
"""Clicks, counted in effective rows at the log's overall rate, under which an arm is barely known."""


@dataclass(frozen=True)
class Forecast:
    outcome: Outcome
    logged_split: Estimate
    projection: Projection
    notes: list[Note]
    breaking_points: list[BreakingPoint] = field(default_factory=list)
    defences: list[Defence] = field(default_factory=list)


def is_wanted(request: Request, logged: Traffic) -> bool:
    options = request.options
    bots = botnets.to_try(request, timing.impressions_a_day(options, logged.summary)) if logged.summary else None
    return bots is not None and bool(request.command == "pick" or options.horizon or options.project or bots)


def _cells(request: Request, replayed: Sequence[Cell], rounds: int, deployment: Deployment) -> list[Cell]:
    """The replay's cells, with each budget taken of the horizon; then the botnets."""
    cells = [cell for cell in replayed if cell.attack is None]
    options = request.options
    if not request.brief or request.command == "fraud" or options.attacks or options.budgets:
        for cell in replayed:
            budgets = [budget for budget in request.budgets if cell.attack and budget.rounds(rounds) == cell.budget]
            cells += [replace(cell, budget=budget.rounds(deployment.horizon)) for budget in budgets]
    for attack in request.bot_attacks:
        for botnet in botnets.to_try(request, deployment.a_day):
            cells += [Cell(policy, attack, bots=botnet) for policy in request.policies]
    return list(dict.fromkeys(cells))


def _obstacle(cell: Cell, cells: Sequence[Cell], deployment: Deployment) -> str | None:
    """Why a cell cannot be forecast, naming what is left out with it."""
    policy, names = cell.policy, deployment.world.setting.arms
    if policy.policy.contextual:
        return f"{policy.text}: it chooses by user, and simulated arms have no users"
    if len(names) < 2 or policy.values.get("arm") not in (None, *names):
        return f"{policy.text}: its arms are not on offer at the log's end"
    if cell.attack and not deployment.has_target(cell.attack):
        return f"{cell.attack.text}: its target is not on offer at the log's end"
    if own_steps(cell, deployment.world, deployment.plan) > _MOST_STEPS:
        return f"{policy.text}: it needs over {_MOST_STEPS:,} steps, which a larger --update-every avoids"
    if can_step(cell):
        return None
    if cell.bots:
        return f"bots against {policy.text}: it can only be played round by round"
    limit = _MOST_SLOW_ROUNDS[policy.source is not None] // SLOW_RUNS
    limit //= sum(c.policy == policy and not c.bots and not can_step(c) for c in cells) if cell.attack else 1
    if deployment.horizon <= limit or deployment.options.project:
        return None
    what = policy.text if not cell.attack else f"attacks on {policy.text}" if policy.source else cell.attack.text
    return f"{what}: played round by round, which reaches a horizon of {roughly(limit)} at most"


def _with_caps(deployment: Deployment, request: Request, logged: Traffic, *, defends: bool) -> Deployment:
    assert logged.source is not None
    caps = sorted({*(spec.cap for spec in request.policies if spec.cap), *([botnets.USUAL_CAP] if defends else [])})
    if not caps or "user" not in logged.source[0].columns:
        return deployment
    shares = shares_within(caps, *logged.source, request.options.traffic)
    return deployment.changed(replace(deployment.world, within_cap=shares))


def _result(cell: Cell, outcome: Outcome) -> Forecasted:
    loss = outcome.clicks(outcome.ctr[Cell(cell.policy)] - outcome.ctr[cell])
    bots = cell.bots.text if cell.bots else None
    return Forecasted(**msgspec.structs.asdict(score(cell, outcome)), bots=bots, loss=loss)


def _best_arm(deployment: Deployment, outcome: Outcome, logged_split: Estimate) -> BestArmAlone:
    rates = deployment.world.rates
    arm, on_top = int(rates.mean(axis=0).argmax()), rates == rates.max(axis=1, keepdims=True)
    alone = ForecastScorer(deployment.world).of_split(np.eye(1, rates.shape[1], arm)[0])
    chance = rounded((on_top[:, arm] / on_top.sum(axis=1)).mean())
    return BestArmAlone(deployment.world.setting.arms[arm], chance, outcome.clicks(alone - logged_split))


def _defence(policy: PolicySpec, leader: PolicySpec, bots: Sequence[Cell], outcome: Outcome) -> Defence:
    def gain(cell: Cell, times: int) -> Range:
        ours, theirs = (outcome.ctr[replace(cell, policy=spec)] for spec in (policy, leader)[::times])
        return outcome.clicks(ours - theirs)

    is_known = policy.cap == leader.cap or policy.cap in outcome.world.within_cap
    savings = [Saving(cell.attack.text, cell.bots.text, gain(cell, 1)) for cell in bots if cell.attack and cell.bots]
    return Defence(policy.text, leader.text, gain(Cell(leader), -1) if is_known else Range(), savings)


def _notes(deployment: Deployment, logged: Traffic, found: reliability.Reliability) -> Iterator[Note]:
    summary = logged.summary
    assert summary is not None
    if not found.reliable:
        yield Note("forecast-unreliable", f"{found.why} The forecast assumes steady arms, so do not rely on it.")
    rows, names = deployment.effective_rows, deployment.world.setting.arms
    starved = np.flatnonzero((rows * summary.rewarded / summary.rows < _STARVED) & (rows < 0.1 * rows.max()))
    if len(starved):
        least = starved[rows[starved].argmin()]
        yield Note(
            "barely-known-arms",
            f"{len(starved):,} of the {len(names):,} arms were seldom shown and are barely known: the rows of "
            f"{names[least]!r} count as {rows[least]:,.0f}. The forecast draws them towards the others, so its lift "
            "over an equal split may be too low.",
        )
    earned, split = summary.base_rate, float(deployment.logged_split @ summary.rate[deployment.arms])
    error = float(np.sqrt(deployment.logged_split**2 @ summary.rate_variance[deployment.arms]))
    if not (summary.pool_changes or summary.drift.found) and earned - split > max(4 * error, 0.02 * earned):
        yield Note(
            "logger-used-context",
            f"The logging policy earned {earned / max(split, 1e-12) - 1:.0%} more than its split of the arms would at "
            "random, as if it chose by user. A gain over the logged split is not a gain over that policy.",
        )
    if deployment.plan.delay + deployment.plan.update_every >= deployment.horizon > 1:
        message = f"No update comes within the horizon of {deployment.horizon:,} impressions, so no policy learns."
        yield Note("no-updates", message)


def _play(
    cells: Sequence[Cell], deployment: Deployment, request: Request, repeats: int, advance: Advance = unwatched
) -> Outcome:
    """A decision rests on the clean cells, so they get more runs. `pick` has many by budget, which get fewer."""

    def runs(cell: Cell) -> int:
        return DRAWS * repeats if not cell.attack else DRAWS if cell.bots or request.command != "pick" else DRAWS // 2

    outcome, counts = deployment.play([], DRAWS), set(map(runs, cells))
    for count in sorted(counts):
        part = deployment.play([cell for cell in cells if runs(cell) == count], count, part_of(advance, len(counts)))
        outcome = replace(outcome, tallies=outcome.tallies | part.tallies)
    return outcome


def forecast(
    request: Request,
    replayed: Sequence[Cell],
    logged: Traffic,
    evidence: Outcome | None,
    sums: Floats,
    scarce: bool,
    progress: Progress,
) -> Forecast:
    """`replayed` are the replay's cells, and `evidence` their outcome; `scarce` says that it has too few clicks."""
    deployment, picks = deployment_of(request.options, logged, evidence, sums), request.command == "pick"
    wanted = _cells(request, replayed, logged.world.setting.rounds, deployment)
    obstacles = {cell: _obstacle(cell, wanted, deployment) for cell in wanted}
    cells = [cell for cell in wanted if not (obstacles[cell] or obstacles[Cell(cell.policy)])]
    clean, bots = [cell for cell in cells if not cell.attack], [cell for cell in cells if cell.bots]
    defends = picks and bool(bots) and not request.brief
    deployment = _with_caps(deployment, request, logged, defends=defends)
    advance = part_of(progress("Forecasting", 1), 3)
    outcome = _play(cells, deployment, request, 1 if request.brief else REPEATS, advance)
    logged_split = ForecastScorer(outcome.world).of_split(deployment.logged_split)
    leader = max(clean, key=lambda cell: outcome.ctr[cell].mean, default=UNIFORM).policy
    against_leader = [cell for cell in bots if cell.policy == leader]
    defended = botnets.defences(leader, deployment) if defends and against_leader and leader.policy.learns else []
    added = [replace(cell, policy=spec) for spec in defended for cell in (Cell(leader), *against_leader)]
    added = [cell for cell in added if cell not in cells]
    outcome = replace(outcome, tallies=outcome.tallies | _play(added, deployment, request, 1).tallies)
    found = reliability.Reliability(False, "No policy could be forecast.")
    if clean:
        found = reliability.check(clean, deployment, logged, None if scarce else evidence)
    sweeps = not request.brief and (picks or request.options.horizon)
    by_horizon, hearing = horizons.sweep(clean if sweeps else [], deployment, outcome, request, advance)
    under_bots = list(dict.fromkeys([*(cell.policy for cell in bots), *defended]))
    points, by_bots = botnets.breaking_points(under_bots, outcome, deployment, advance) if bots else ([], [])
    projection = Projection(
        model=MODEL + (_WITHOUT_FLAGGED if logged.summary and logged.summary.flagged else ""),
        arms=list(deployment.world.setting.arms),
        rounds=deployment.horizon,
        draws=DRAWS,
        results=[_result(cell, outcome) for cell in (*cells, *added)],
        update_every=deployment.plan.update_every,
        delay=deployment.plan.delay,
        traffic=deployment.a_day and number(deployment.a_day),
        reliable=found.reliable,
        check=found.why,
        left_out=list(dict.fromkeys(why for why in obstacles.values() if why)),
        best_arm=_best_arm(deployment, outcome, logged_split),
        by_horizon=by_horizon,
        by_bots=by_bots,
        barbar=hearing,
    )
    defences = [_defence(spec, leader, against_leader, outcome) for spec in defended]
    return Forecast(
        outcome, logged_split, projection, list(_notes(deployment, logged, found)) if clean else [], points, defences
    )
