"""A request made ready to play: the arms of a log or of `--live`, and the workers that play policies on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from replay.engine import drive
from replay.engine.drive import ArmSums
from replay.engine.plan import Cell, Plan, RunGroup, Tally
from replay.engine.world import LoggedArms, World, ranked
from replay.errors import UsageError
from replay.options import parse_rates
from replay.policies.rule import Setting
from replay.policies.spec import PolicySpec
from replay.progress import Advance
from replay.runs.deployment import Deployment, Pace, by_the_logs_clock, resolve
from replay.runs.outcome import Live, Outcome, Replayed
from replay.runs.request import Request
from replay.stats import maximum
from replay.stats.swings import Swings, measure
from replay.summary.adjusted import AdjustedLog, Units
from replay.summary.build import Summary
from replay.summary.passes import Summarised


@dataclass(frozen=True)
class Workers:
    """This machine's threads. A cluster takes their place by overriding `play_groups`."""

    count: int

    def play_groups(
        self, log: AdjustedLog | None, world: World, plan: Plan, run_groups: Sequence[RunGroup], advance: Advance
    ) -> tuple[list[Tally], ArmSums | None]:
        return drive.play(log, world, plan, run_groups, self.count, advance)

    def play(
        self, log: AdjustedLog | None, world: World, plan: Plan, cells: Sequence[Cell], advance: Advance
    ) -> Outcome:
        """Round by round: by rejection sampling of a log's own rows, or without a log on simulated arms."""
        groups, parts = drive.divide(cells, world, plan, self.count), {cell: list[Tally]() for cell in cells}
        played, sums = self.play_groups(log, world, plan, groups, advance)
        for group, tally in zip(groups, played, strict=True):
            parts[group.cell].append(tally)
        tallies = {cell: Tally.join(found) for cell, found in parts.items()}
        if sums and isinstance(world, LoggedArms):
            return Replayed(world, plan, tallies, sums)
        return Live(world, plan, tallies)


def live_world(
    rates: Sequence[float], rounds: int, *, explain: bool = False, rounds_a_day: float | None = None
) -> World:
    array, names = np.array(rates), [str(arm) for arm in range(len(rates))]
    setting = Setting(names, rounds, max(float(array.mean()), 0.5 / rounds), explain=explain, rounds_a_day=rounds_a_day)
    return World(setting, array, ranked(array), np.ones(len(array)), Units())


def log_world(
    summary: Summary, most_rounds: int | None = None, *, explain: bool = False, rounds_a_day: float | None = None
) -> LoggedArms:
    slots, rates, reading = summary.slots, summary.rates, summary.reading
    rate, variance = rates.rate, rates.own_variance
    units = Units(reading.units.offset, slots.count * reading.units.scale)
    rounds = min(summary.rounds.count, most_rounds or summary.rounds.count)
    setting = Setting(rates.arms, rounds, rates.base_rate, len(reading.features), explain, rounds_a_day, slots=slots)
    if summary.calendar.arms_come_and_go:
        setting = replace(setting, on_offer=int(np.count_nonzero(summary.calendar.busy, axis=1).max()))
    ranking = ranked(maximum.ranking_scores(rate, variance))
    return LoggedArms(setting, rate, ranking, rates.spread, units, summary, maximum.shrink(rate, variance))


@dataclass(frozen=True)
class Prepared:
    """Live arms or a log after its first pass, and the request as it applies to them."""

    request: Request
    deployment: Deployment
    world: World
    workers: Workers
    log: AdjustedLog | None = None
    swings: Swings | None = None
    sample: LoggedArms | None = None
    """The arms of the rows in `log`, if those are a sample of a table of counts. `world` has the whole table's."""
    cleaned: "Prepared | None" = None
    """The same without the log's suspects and labelled rows, if it has any."""

    def __post_init__(self) -> None:
        """Refuse arms and columns that this traffic does not have, before any work."""
        request, world, setting = self.request, self.world, self.world.setting
        deployment = self.deployment if self.forecasts else self.deployment.as_replayed(setting.rounds)
        for spec in request.policies:
            spec.check_slots(world.slots.count)
        for attack in request.attacks:
            attack.aim(setting.arms, world.ranking)
        if (request.given or request.trusted) and world.live:
            what = "given" if request.given else f"trusted={request.trusted}"
            raise UsageError(f"{what} reads a column of the log, and --live has none. Leave one of them out.")
        updates = deployment.horizon / deployment.pace.update_every
        for spec in request.policies:
            for wrapper, _ in spec.wrappers(setting):
                if updates < wrapper.least_periods:
                    raise UsageError(
                        f"{spec.text}: {wrapper.name}= needs {wrapper.least_periods} periods or more to compare, and "
                        f"has {updates:.3g}. Give a longer --horizon, or a shorter --update-every."
                    )
            if spec.policy.needs_features and not setting.features:
                fix = "live arms have none" if world.live else "name their columns with --context"
                raise UsageError(f"{spec.text} needs features of the user; {fix}.")

    @property
    def summary(self) -> Summary | None:
        return self.world.summary if isinstance(self.world, LoggedArms) else None

    @property
    def advised_on(self) -> "Prepared":
        """What the advice of `pick` and `fraud` rests on. `run` takes the log as it stands."""
        return self.cleaned if self.cleaned and self.request.command != "run" else self

    @property
    def replayed(self) -> World:
        """The arms that a replay plays on."""
        return self.sample or self.world

    @property
    def forecasts(self) -> bool:
        options, bots = self.request.options, self.request.tries_bots(self.deployment.pace.a_day)
        return bool(self.log and (self.request.command == "pick" or options.horizon or options.project or bots))

    @property
    def plan(self) -> Plan:
        """For the replay."""
        plan = self.request.plan(self.world.setting.rounds, live=self.world.live)
        plan = self.deployment.replay_pace.applied_to(plan)
        summary = self.sample.summary if self.sample else self.summary
        return by_the_logs_clock(plan, self.deployment, summary.clock, summary.rounds) if summary else plan

    def with_policies(self, policies: list[PolicySpec]) -> "Prepared":
        cleaned = self.cleaned and self.cleaned.with_policies(policies)
        return replace(self, request=replace(self.request, policies=policies), cleaned=cleaned)

    def play(self, cells: Sequence[Cell], plan: Plan, advance: Advance) -> Outcome:
        return self.workers.play(self.log, self.replayed, plan, cells, advance)

    def play_at(self, pace: Pace, cells: Sequence[Cell], advance: Advance) -> Outcome:
        """The replay at another pace, which is counted in rounds whatever the rows' own times are."""
        world = replace(self.replayed, setting=replace(self.replayed.setting, rounds_a_day=pace.a_day))
        plan = pace.applied_to(self.request.plan(world.setting.rounds, live=world.live))
        return self.workers.play(self.log, world, plan, cells, advance)


def of_log(logged: Summarised, cleaned: Summarised | None, request: Request, workers: Workers) -> Prepared:
    def prepared(log: AdjustedLog, summary: Summary) -> Prepared:
        options, deployment = request.options, resolve(request.options, summary.rounds, summary.clock.days)
        a_day = deployment.replay_pace.a_day
        arms_of = partial(log_world, most_rounds=options.rounds, explain=options.explain, rounds_a_day=a_day)
        swings = measure(summary.clock, summary.user_noise, deployment.pace.a_day)
        sample = arms_of(summary.sample) if summary.sample else None
        asked = request.on_swinging_log() if swings else request
        return Prepared(asked, deployment, arms_of(summary), workers, log, swings, sample)

    found = replace(prepared(*logged), cleaned=cleaned and prepared(*cleaned))
    return replace(found, request=found.advised_on.request)


def of_live_arms(request: Request, workers: Workers) -> Prepared:
    options = request.options
    assert options.live is not None and options.rounds is not None
    rates, deployment = parse_rates(options.live, "--live"), resolve(options)
    world = live_world(rates, options.rounds, explain=options.explain, rounds_a_day=deployment.replay_pace.a_day)
    return Prepared(request, deployment, world, workers)
