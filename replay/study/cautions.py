"""The warnings of a study: of too little data, of the runs, and of defences that cannot work as asked."""

import math
from collections.abc import Iterator, Sequence

from adapters import Note
from adapters.errors import counted
from replay import words
from replay.engine.plan import Cell
from replay.engine.world import LoggedArms, World
from replay.records.log import UsersSummary
from replay.runs.deployment import Pace
from replay.runs.outcome import Outcome
from replay.runs.request import Request
from replay.summary.build import Summary
from replay.summary.rates import ArmRates
from replay.summary.trusted import Trusted


def about_too_few(world: World, *, has_forecast: bool = False) -> Iterator[Note]:
    """`has_forecast` says whether there is one that can be trusted all the same."""
    if not (isinstance(world, LoggedArms) and world.too_few()):
        return
    if world.too_few() == "users" and (users := world.summary.users):
        yield Note(
            "few-users",
            f"The log has {counted(users.count, 'user')}, and {users.clickers:,} clicked: too few to rank policies, "
            "however many rows they have. If the user column does not tell people apart, pass --user none.",
        )
    elif has_forecast:
        text = "The replay sees too few clicks to rank policies, so go by the forecast, which rests on the whole log."
        yield Note("few-clicks", text)
    else:
        yield Note(
            "few-clicks",
            f"The log's {world.summary.rates.rewarded:,.0f} clicks cannot rank policies: they are spread over "
            f"{len(world.rates):,} arms, and a run sees about {world.clicks_a_run:,.0f} of them. Do not act on the "
            "order of the results.",
        )


def about_the_lead(users: UsersSummary | None) -> Iterator[Note]:
    if users and users.lead_is_fragile:
        yield Note(
            "fragile-lead",
            f"The lead among the arms rests on {counted(users.to_flip or 0, 'user')} of {users.count:,}. Without them "
            f"{users.flips_to!r} has a higher rate than {users.leader!r}. Do not act on that lead.",
        )


def _stuck_at_uniform(cell: Cell, outcome: Outcome) -> Iterator[Note]:
    warm_up, world = cell.policy.policy.warm_up, outcome.world
    if warm_up is None or (outcome.tallies[cell]["favoured_from"] >= 0).any():
        return
    needed = warm_up(world.rates, world.setting, **cell.policy.values)
    outlook = (
        f"At these rates it would first favour an arm after about {words.about(needed, 2)} rounds."
        if math.isfinite(needed)
        else "With equal rates it never would."
    )
    yield Note("barbar-uniform", f"{cell.policy.text} never left uniform play in {outcome.rounds:,} rounds. {outlook}")


def about_runs(request: Request, cells: Sequence[Cell], outcome: Outcome, pace: Pace) -> Iterator[Note]:
    rounds, options = outcome.rounds, request.options
    for cell in cells:
        if cell.attack is None:
            yield from _stuck_at_uniform(cell, outcome)
    if (fewest := min(int(tally["round"].min()) for tally in outcome.tallies.values())) < 0.98 * rounds:
        message = f"The log ran out for some runs, one after {fewest:,} of {rounds:,} rounds. Their rates cover less."
        yield Note("short-runs", message)
    if options.rounds and options.rounds > rounds:
        message = f"--rounds asks for {options.rounds:,}, but the log yields {rounds:,}. --horizon forecasts beyond it."
        yield Note("rounds-capped", message)
    if pace.delay >= rounds or pace.update_every >= rounds > 1:
        yield Note("no-feedback", f"No reward arrives within the {rounds:,} rounds, so no policy learns anything.")
    if options.explain and not any("record_start" in outcome.tallies[cell].counts for cell in cells):
        yield Note("nothing-to-explain", "--explain shows the epochs of BARBAR and its relatives, and none was named.")
    if outcome.world.live and len(outcome.tallies[cells[0]]["round"]) == 1:
        yield Note("one-run", "One run on live arms gives no interval. Raise --runs.")
    if any(spec.policy.contextual for spec in request.policies):
        message = "A contextual policy can beat the best single arm. A negative regret is clicks gained over that arm."
        yield Note("negative-regret", message)
    yield from about_attacks(cells, outcome.world)


def about_attacks(cells: Sequence[Cell], world: World) -> Iterator[Note]:
    attacks = {cell.attack: cell for cell in sorted(cells, key=lambda cell: cell.budget) if cell.attack}
    if any(attack.attack.sees_choice for attack in attacks):
        message = "The reactive attack sees each choice before it acts, which is outside BARBAR's guarantee."
        yield Note("outside-guarantee", message)
    for attack, cell in attacks.items():
        if cell.budget > (room := math.ceil(world.setting.rounds * (1 - attack.begin))):
            yield Note("budget-unspent", f"{attack.text} can attack {room:,} rounds at most, short of {cell.budget:,}.")
        target, in_reach = world.target(cell), world.in_reach(attack)
        if target is not None and target not in in_reach:
            yield Note("idle-attack", f"The target of {attack.text} is seldom or never on offer when it strikes.")
        elif attack.name == "swap" and target == in_reach[0]:
            yield Note("idle-attack", f"{attack.text} swaps the best arm with itself, which changes nothing.")


def _trusted_rank_otherwise(trusted: Trusted, rates: ArmRates) -> Iterator[Note]:
    """Where the best arm among the trusted rows is, beyond chance, not the best for everyone."""
    theirs, everyones = int(trusted.rate.argmax()), int(rates.rate.argmax())
    lead = trusted.rate[theirs] - trusted.rate[everyones] + rates.rate[everyones] - rates.rate[theirs]
    if lead > 2 * math.sqrt(trusted.variance[[theirs, everyones]].sum()):
        yield Note(
            "trusted-differ",
            f"Trusted rows rank the arms differently: {rates.arms[theirs]!r} leads among them, and "
            f"{rates.arms[everyones]!r} among all. A policy with trusted={trusted.column} learns their taste. If "
            "bots are in the log, theirs may be the true order.",
        )


def about_filters(request: Request, summary: Summary | None) -> Iterator[Note]:
    if summary and summary.trusted and request.trusted:
        yield from _trusted_rank_otherwise(summary.trusted, summary.rates)
    counting = {each.name: spec.text for spec in request.policies[::-1] for each in spec.filters if each.counts_users}
    for name, policy in counting.items():
        code = "cap-without-users" if name == "cap" else "per-user-without-users"
        if summary is None:
            message = f"Live arms have no users, so the {name}= of {policy} does nothing. Try it on a log, with --bots."
            yield Note(code, message)
        elif summary.users is None:
            message = (
                f"The log has no users, so each honest row counts as a user. {name}= in {policy} then ignores no "
                "honest visit, and its cost on honest traffic is unknown. Name their column with --user."
            )
            yield Note(code, message)
        elif name == "cap" and summary.clock.days is None and not request.options.traffic:
            message = (
                f"The log has no dates, so the cap of {policy} takes it for one day. --traffic gives a day's rows."
            )
            yield Note("cap-without-days", message)
