"""The log's users, and the users, sources and bursts of clicks that look like fraud."""

from collections.abc import Iterator, Sequence

from adapters.errors import counted
from replay import words
from replay.records.findings import Inspection, Study
from replay.records.log import Suspect, UsersSummary
from replay.report.blocks import Block, Row, Table, Text, table
from replay.report.measure import Measure

_SUSPECTS_LISTED = 15
_NOTICEABLE = 1.05
_WHY = {"favours-arm": "favours it", "floods-arm": "floods it"}


def opening(users: UsersSummary) -> str:
    if users.most_rows == 1:
        return f"Each of the {users.count:,} users has one row."
    arms = "who often keep their arm" if users.partly_sticky else "with an arm drawn for each row"
    arms, effect = "each kept on one arm" if users.sticky else arms, "hardly widens the intervals"
    if users.widening >= _NOTICEABLE:
        effect = f"makes intervals {users.widening:.1f} times as wide"
    return f"{counted(users.count, 'user')}, {arms}; counting users and not rows {effect}."


def _lead(users: UsersSummary) -> str:
    if users.leader is None:
        return ""
    if users.to_flip is None:
        few = f"set of up to {users.most_removed:,} users" if users.most_removed < users.count else "set of users"
        return f"No {few} was found without whom arm {users.leader} would lose its lead. "
    removed = f"{users.to_flip:,} of the {counted(users.count, 'user')}"
    return f"Without {removed}, arm {users.flips_to} would lead in place of arm {users.leader}. "


def _suspects(title: str, who: str, suspects: Sequence[Suspect], measure: Measure) -> Iterator[Table]:
    """`who` heads the column of the suspects' names."""

    def out_of(clicks: float, rows: int) -> str:
        return f"{measure.total(clicks, rows)} in {rows:,}" if rows else words.NONE

    noun = "Reward in" if measure.column else "Clicks in"
    rows: list[Row] = [
        {
            who: found.name,
            "Arm": found.arm,
            (noun, "its rows"): out_of(found.arm_clicks, found.arm_rows),
            (noun, "other rows"): out_of(found.clicks - found.arm_clicks, found.rows - found.arm_rows),
            "Why": _WHY.get(found.kind, "unlike others"),
        }
        for found in suspects[:_SUSPECTS_LISTED]
    ]
    note = f"These are outliers, not proof of fraud. The test allows for the number of {who.lower()}s."
    if (hidden := len(suspects) - _SUSPECTS_LISTED) > 0:
        note += f" {hidden:,} more are not shown. `replay inspect --blocklist` writes them all."
    return table(title, rows, note, words=(0, 1, 4))


def users(data: Study | Inspection, measure: Measure) -> Iterator[Block]:
    if not (users := data.log.users):
        return
    found = "No user's clicks are suspect" if users.most_rows > 1 else "Suspects show only where users return"
    if users.suspects:
        found = f"{counted(len(users.suspects), 'user')} clicked as chance cannot explain"
        found += "; their rows are treated as flagged fraud" * users.suspects_flagged
    yield Text(f"{_lead(users)}{found}.", True)
    yield from _suspects("Suspects", "User", users.suspects, measure)


def sources(data: Study | Inspection, measure: Measure) -> Iterator[Block]:
    is_flagged, found, bursts = bool(data.header.options.get("flag_suspects")), data.log.sources, data.log.bursts
    if found and found.suspects:
        text = f"{counted(len(found.suspects), 'source')} in column {found.column} clicked as chance cannot explain"
        yield Text(f"{text}{'; their rows are treated as flagged fraud' * is_flagged}.", True)
        yield from _suspects("Suspect sources", "Source", found.suspects, measure)
    elif found:
        yield Text(f"No source in column {found.column} is suspect.", True)
    if bursts:
        text = f"In {counted(len(bursts), 'burst')}, one arm's clicks parted from the others'"
        yield Text(f"{text}{'; all rows of those times are treated as flagged fraud' * is_flagged}.", True)
        header = ["Arm", "From (UTC)", "Until", "Excess reward" if measure.column else "Excess clicks"]
        rows = [
            [b.arm, *map(words.moment, (b.start, b.end)), f"{measure.width * b.excess_clicks:+,.0f}"] for b in bursts
        ]
        note = (
            "The excess is over what the arm would have had, had its rate moved as the others' did. A raid can cause a "
            "burst, and so can a fault or a promotion."
        )
        yield Table("Bursts", header, rows, note, words=(0, 1, 2))
