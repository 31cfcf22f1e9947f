"""The commands that look at, convert and make logs."""

from pathlib import Path
from typing import Annotated, Any

import typer

from replay.cli import output
from replay.cli.flags import Logs, whole, with_options
from replay.cli.studies import perform
from replay.errors import UsageError, unknown
from replay.options import Options, parse_rates

Out = Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The file to write.")]
_SKEW = 4.0


@with_options
def inspect(logs: Logs = None, **given: Any) -> None:
    """What is in a log, and can it be replayed?"""
    perform("inspect", logs, given)


@with_options
def ingest(out: Out, logs: Logs = None, **given: Any) -> None:
    """Write any log as one checked Parquet file in time order."""
    from adapters.atomic import check_output
    from replay.study import commands

    check_output(out, logs or ())
    if out.suffix.lower() != ".parquet":
        raise UsageError(f"{out}: an ingested log is a Parquet file. Give a name that ends in .parquet.")
    if given["accept_rate"]:
        raise UsageError("--accept-rate is not stored in a log. Pass it when you replay.")
    with output.working() as progress:
        rows, notes = commands.ingest(logs, Options.of(given), out, progress)
    for note in notes:
        output.note(f"Warning: {note.message}")
    output.note(f"Wrote {rows:,} rows to {out}")


def simulate(
    out: Out,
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
) -> None:
    """Write a synthetic log with known click rates (.parquet or .csv)."""
    from replay.simulate import Synthetic

    if logging not in ("uniform", "skewed"):
        raise unknown("--logging value", logging, ("uniform", "skewed"))
    if rows < 1:
        raise UsageError(f"--rows is {rows}; it must be 1 or more.")
    truth = parse_rates(rates, "--rates")
    log = Synthetic(tuple(truth), rows, _SKEW if logging == "skewed" else 1.0, segments, seed=seed)
    with output.working() as progress:
        log.write(out, progress("Writing", rows))
    output.note(f"Wrote {rows:,} synthetic rows to {out}. True rates of arms 0 to {len(truth) - 1}: {rates}.")
    if segments > 1:
        output.note("Those are for segment s0. In segment sN, arm i has the rate of arm i + N, counting round.")
