"""The part of a report that is about suspect sources, and bursts of clicks."""

from collections.abc import Iterator

from adapters.errors import counted
from replay.records.findings import Inspection, Study
from replay.records.log import LogSummary
from replay.report.about_users import suspects_table
from replay.report.blocks import Block, Table, TableCell, Text


def _spelled(time: str) -> str:
    return time.replace("T", " ").removesuffix("Z")


def _bursts(log: LogSummary) -> Table:
    low, high = log.reward_range or (0, 1)
    rows = [
        [burst.arm, _spelled(burst.start), _spelled(burst.end), f"{(high - low) * burst.excess_clicks:+,.0f}"]
        for burst in log.bursts
    ]
    header: list[TableCell] = ["Arm", "From (UTC)", "Until", "Excess " + ("reward" if log.reward_range else "clicks")]
    note = (
        "The excess is over what the arm would have had, had its rate moved as the others' did. A raid can cause a "
        "burst, and so can a fault or a promotion."
    )
    return Table("Bursts", header, rows, note, words=(0, 1, 2))


def audit(data: Study | Inspection) -> Iterator[Block]:
    log = data.log
    flagged = "; their rows are treated as flagged fraud" if data.header.options.get("flag_suspects") else ""
    if log.sources and log.sources.suspects:
        found = counted(len(log.sources.suspects), "source")
        yield Text(f"{found} in column {log.sources.column} clicked as chance cannot explain{flagged}.", True)
        named = [(suspect.source, suspect) for suspect in log.sources.suspects]
        yield suspects_table("Suspect sources", "Source", named, log.reward_range)
    elif log.sources:
        yield Text(f"No source in column {log.sources.column} is suspect.", True)
    if log.bursts:
        flagged = flagged and "; all rows of those times are treated as flagged fraud"
        yield Text(f"In {counted(len(log.bursts), 'burst')}, one arm's clicks parted from the others'{flagged}.", True)
        yield _bursts(log)


def before_attacks(data: Study) -> Iterator[Block]:
    """`fraud` opens with the fraud that may be in the log already."""
    if data.header.command == "fraud":
        yield from audit(data)
