"""The first pass, as the options ask for it, and the check that a request fits the traffic."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from adapters import Log, Note
from replay.engine.plan import Cell, Plan
from replay.engine.world import LoggedArms, World
from replay.errors import UsageError
from replay.forecast.posterior import Posterior, draw
from replay.forecast.rates import Rates
from replay.options import Options, parse_rates
from replay.progress import Advance, Progress
from replay.runs.deployment import Deployment, by_the_logs_clock, resolve
from replay.runs.outcome import Outcome
from replay.runs.request import Request
from replay.runs.traffic import Workers, live_world, log_world
from replay.stats.swings import Swings, measure
from replay.study.audit import about_suspects
from replay.study.positions import refuse_unrankable
from replay.summary.adjusted import as_read
from replay.summary.build import Summary, summarise_log
from replay.summary.ranked import by_page
from replay.summary.scan import scan


def prepare(log: Log, options: Options, progress: Progress, *, to_store: bool = False) -> tuple[Log, Summary]:
    """A log that is prepared `to_store` keeps its times and its rewards as they were read."""
    if options.flag_suspects and not {"user", "source", "time"} & log.columns.keys():
        raise UsageError(
            f"--flag-suspects needs the users, sources or times of {log.name}. Name a column with --user, --source or "
            "--time."
        )
    log, summary = summarise_log(
        log,
        logging=options.logging,
        accept_rate=options.accept_rate,
        shuffle=options.shuffle,
        advance=progress("Reading the log", log.rows_hint),
        flag_suspects=options.flag_suspects,
        break_up_sessions=not to_store,
        rows_a_day=options.traffic,
        jobs=options.threads,
    )
    summary = by_page(log, summary, options.logging, options.accept_rate)
    summary = replace(summary, notes=(*summary.notes, *about_suspects(summary, flag_suspects=options.flag_suspects)))
    return as_read(log) if to_store else log, summary


def put_in_time_order(log: Log, options: Options, progress: Progress) -> tuple[Log, list[Note]]:
    """Read every row and order them, without asking whether they can be replayed as one log."""
    found, notes = scan(log, None, progress("Reading the log", log.rows_hint)), list(log.notes)
    if options.shuffle or (found.times and not found.times.in_order):
        log = log.reordered("random" if options.shuffle else "time")
        scan(log, None, progress("Sorting", found.rows))
    return log, notes


@dataclass(frozen=True)
class Prepared:
    """Live arms or a log after its first pass, and the request as it applies to them."""

    request: Request
    deployment: Deployment
    world: World
    workers: Workers
    log: Log | None = None
    swings: Swings | None = None

    def __post_init__(self) -> None:
        """Refuse arms and columns that this traffic does not have, before any work."""
        request, world, setting = self.request, self.world, self.world.setting
        deployment = self.deployment if self.forecasts else self.deployment.as_replayed(setting.rounds)
        refuse_unrankable(request.policies, world.slots.count)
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
    def forecasts(self) -> bool:
        options, bots = self.request.options, self.request.tries_bots(self.deployment.pace.a_day)
        return bool(self.log and (self.request.command == "pick" or options.horizon or options.project or bots))

    @property
    def plan(self) -> Plan:
        """For the replay."""
        plan = self.deployment.replay_pace.applied_to(
            self.request.plan(self.world.setting.rounds, live=self.world.live)
        )
        return by_the_logs_clock(plan, self.deployment, self.summary) if self.summary else plan

    def play(self, cells: Sequence[Cell], plan: Plan, advance: Advance) -> Outcome:
        return self.workers.play(self.log, self.world, plan, cells, advance)

    def posterior(self, found: Rates, seed: int) -> Posterior:
        assert isinstance(self.world, LoggedArms)
        return draw(self.world, found, self.swings, self.deployment.days, seed)


def of_log(log: Log, request: Request, workers: Workers, progress: Progress) -> Prepared:
    options = request.options
    log, summary = prepare(log, options, progress)
    deployment = resolve(options, summary)
    world = log_world(summary, options.rounds, explain=options.explain, rounds_a_day=deployment.replay_pace.a_day)
    swings = measure(summary, deployment.pace.a_day)
    return Prepared(request.on_swinging_log() if swings else request, deployment, world, workers, log, swings)


def of_live_arms(request: Request, workers: Workers) -> Prepared:
    options = request.options
    assert options.live is not None and options.rounds is not None
    rates, deployment = parse_rates(options.live, "--live"), resolve(options, None)
    world = live_world(rates, options.rounds, explain=options.explain, rounds_a_day=deployment.replay_pace.a_day)
    return Prepared(request, deployment, world, workers)
