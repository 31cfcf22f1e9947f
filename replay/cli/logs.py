"""The commands that look at, convert and make logs."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from replay.cli import output
from replay.cli.flags import Logs, whole, with_options
from replay.cli.studies import perform
from replay.errors import UsageError, unknown
from replay.options import Options, flag, parse_rates

Out = Annotated[list[Path], typer.Option("--out", "-o", metavar="FILE", help="The file to write.")]
_SKEW = 4.0
_MOST_DAYS, _MOST_USERS, _BOTS_LISTED = 10_000, 100_000_000, 20


def _only(outs: list[Path]) -> Path:
    if len(outs) > 1:
        raise UsageError(f"--out names {len(outs)} files, and a log is written to one. Give it once.")
    return outs[0]


@with_options
def inspect(logs: Logs = None, **given: Any) -> None:
    """What is in a log, and can it be replayed?"""
    perform("inspect", logs, given)


@with_options
def ingest(outs: Out, logs: Logs = None, **given: Any) -> None:
    """Write any log as one checked Parquet file in time order."""
    from adapters.atomic import check_output
    from replay.study import commands

    check_output(out := _only(outs), logs or ())
    if out.suffix.lower() != ".parquet":
        raise UsageError(f"{out}: an ingested log is a Parquet file. Give a name that ends in .parquet.")
    for name in ("accept_rate", "flag_suspects"):
        if given[name]:
            raise UsageError(f"{flag(name)} is not stored in a log. Pass it when you replay.")
    with output.working() as progress:
        rows, notes = commands.ingest(logs, Options.of(given), out, progress)
    for note in notes:
        output.note(f"Warning: {note.message}")
    output.note(f"Wrote {rows:,} rows to {out}")


def simulate(
    outs: Out,
    rates: Annotated[str, typer.Option(metavar="RATES", help="Each arm's click rate; 0.4x9 repeats one.")] = (
        "0.02,0.025,0.03,0.035,0.05"
    ),
    rows: Annotated[int, typer.Option(parser=whole, metavar="N", help="Rows to write.")] = 100_000,
    logging: Annotated[
        str,
        typer.Option(
            metavar="uniform|skewed", help=f"Skewed shows the first arm {_SKEW:g} times as often as the last."
        ),
    ] = "uniform",
    segments: Annotated[
        int, typer.Option(min=1, max=100, metavar="N", help="Kinds of user, each with another best arm.")
    ] = 1,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same log.")] = 0,
    names: Annotated[str, typer.Option(metavar="A,B,...", help="The arms' names. Default: 0, 1, 2, ...")] = "",
    days: Annotated[
        float | None, typer.Option(metavar="N", help="How long the log runs. Default: four rows a second.")
    ] = None,
    users: Annotated[
        int, typer.Option(parser=whole, metavar="N", help="Draw rows from this many users, who differ.")
    ] = 0,
    sticky: Annotated[bool, typer.Option("--sticky", help="Each user keeps one arm.")] = False,
    bots: Annotated[
        str,
        typer.Option(metavar="NxM|new:V[:DURATION]", help="N bots at M visits a day each, or V a day under new ids."),
    ] = "",
    attack: Annotated[
        str, typer.Option(metavar="promote|suppress", help="The bots' aim, with target= and when=. Default: promote.")
    ] = "",
    effects: Annotated[
        str, typer.Option(metavar="1,0.6,...", help="Write ranked lists, whose positions multiply the rates by these.")
    ] = "",
) -> None:
    """Write a synthetic log with known click rates (.parquet or .csv)."""
    from replay.attacks.bots import BOT_ATTACKS, parse_bots
    from replay.attacks.spec import parse_attack
    from replay.simulate import Synthetic, SyntheticPages

    out = _only(outs)
    if logging not in ("uniform", "skewed"):
        raise unknown("--logging value", logging, ("uniform", "skewed"))
    if rows < 1:
        raise UsageError(f"--rows is {rows}; it must be 1 or more.")
    truth = parse_rates(rates, "--rates")
    if days is not None and not 0 < days <= _MOST_DAYS:
        raise UsageError(f"--days is {days:g}; it must be above 0 and at most {_MOST_DAYS:,}.")
    if not 0 <= users <= _MOST_USERS:
        raise UsageError(f"--users is {users:,}; it must be from 0 to {_MOST_USERS:,}.")
    if not users and (sticky or bots):
        raise UsageError(f"{'--sticky' if sticky else '--bots'} needs users. Add, for example, --users 20000.")
    botnet, aim = parse_bots(bots) if bots else None, parse_attack(attack or "promote")
    if attack and not botnet:
        raise UsageError("--attack says what the bots do. Add, for example, --bots 12x100.")
    if aim.name not in BOT_ATTACKS or aim.when == "adaptive":
        raise UsageError(f"--attack is {attack!r}; write promote or suppress, with a start as in promote:when=0.3.")
    if botnet and not botnet.new_ids and botnet.bots > _MOST_USERS:
        raise UsageError(f"--bots is {bots!r}; the limit is {_MOST_USERS:,} ids. For more, write new:VISITS.")
    kind = partial(SyntheticPages, effects=tuple(parse_rates(effects, "--effects"))) if effects else Synthetic
    log = kind(
        tuple(truth),
        rows,
        _SKEW if logging == "skewed" else 1.0,
        segments,
        seed=seed,
        names=_parse_names(names, len(truth)),
        days=days,
        users=users,
        sticky=sticky,
        bots=botnet.bots if botnet else 0,
        bot_visits=botnet.visits if botnet else 0,
        new_ids=bool(botnet and botnet.new_ids),
        bot_days=botnet.duration.days if botnet and botnet.duration else None,
        attack=aim,
    )
    if log.bot_share >= 1:
        raise UsageError(f"--bots {bots} makes more visits than the log has rows. Raise --rows, or lower --days.")
    with output.working() as progress:
        log.write(out, progress("Writing", rows))
    arms = ", ".join(log.names) or f"0 to {len(truth) - 1}"
    output.note(f"Wrote {rows:,} synthetic rows to {out}. True rates of arms {arms}: {rates}.")
    if effects:
        output.note(f"The positions multiply those by {effects}. Read the log with --position position.")
    if segments > 1:
        output.note("Those are for segment s0. In segment sN, arm i has the rate of arm i + N, counting round.")
    if botnet:
        listed = ", ".join(log.bot_ids[:_BOTS_LISTED]) + (", ..." if botnet.bots > _BOTS_LISTED else "")
        who = ", each visit under a new id." if botnet.new_ids else f": {listed}"
        output.note(f"Those are for honest users. The bots {aim.name} arm {log.arms[log.target]}{who}")


def _parse_names(text: str, arms: int) -> tuple[str, ...]:
    names = tuple(name.strip() for name in text.split(",")) if text else ()
    if names and (len(names) != arms or len(set(names) - {""}) != arms):
        raise UsageError(f"--names {text}: give {arms} different names, one for each of --rates.")
    return names
