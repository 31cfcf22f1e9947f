"""The part of a report that is about the log's users: the opening lines, and the audit."""

from collections.abc import Iterator, Sequence

from adapters.errors import counted
from replay.records.findings import Inspection, Study
from replay.records.log import SuspectSource, SuspectUser, UsersSummary
from replay.report import words
from replay.report.blocks import Block, Table, TableCell, Text

_SUSPECTS_LISTED = 15
_NOTICEABLE = 1.05
_WHY = {"favours-arm": "favours it", "floods-arm": "floods it"}


def opening(users: UsersSummary) -> str:
    if users.most_rows == 1:
        return f"Each of the {users.count:,} users has one row."
    arms = (
        "each kept on one arm"
        if users.sticky
        else "who often keep their arm"
        if users.partly_sticky
        else "with an arm drawn for each row"
    )
    effect = (
        f"makes intervals {users.widening:.1f} times as wide"
        if users.widening >= _NOTICEABLE
        else "hardly widens the intervals"
    )
    return f"{counted(users.count, 'user')}, {arms}; counting users and not rows {effect}."


def _lead(users: UsersSummary) -> str:
    if users.leader is None:
        return ""
    if users.to_flip is None:
        few = f"set of up to {users.most_removed:,} users" if users.most_removed < users.count else "set of users"
        return f"No {few} was found without whom arm {users.leader} would lose its lead. "
    removed = f"{users.to_flip:,} of the {counted(users.count, 'user')}"
    return f"Without {removed}, arm {users.flips_to} would lead in place of arm {users.leader}. "


def suspects_table(
    title: str, who: str, suspects: Sequence[tuple[str, SuspectUser | SuspectSource]], reward_range: list[float] | None
) -> Table:
    """`who` heads the column of the suspects' names."""
    low, high = reward_range or (0, 1)
    noun = "Reward" if reward_range else "Clicks"

    def out_of(clicks: float, rows: int) -> str:
        return f"{words.count(low * rows + (high - low) * clicks)} in {rows:,}" if rows else words.NONE

    def row(name: str, found: SuspectUser | SuspectSource) -> list[TableCell]:
        elsewhere = out_of(found.clicks - found.arm_clicks, found.rows - found.arm_rows)
        why = _WHY.get(found.kind, "unlike others")
        return [name, found.arm, out_of(found.arm_clicks, found.arm_rows), elsewhere, why]

    note = f"These are outliers, not proof of fraud. The test allows for the number of {who.lower()}s."
    if (hidden := len(suspects) - _SUSPECTS_LISTED) > 0:
        note += f" {hidden:,} more are not shown; --format json has them."
    header: list[TableCell] = [who, "Arm", (f"{noun} in", "its rows"), (f"{noun} in", "other rows"), "Why"]
    return Table(title, header, [row(*named) for named in suspects[:_SUSPECTS_LISTED]], note, words=(0, 1, 4))


def audit(data: Study | Inspection) -> Iterator[Block]:
    if not (users := data.log.users):
        return
    found = f"{counted(len(users.suspects), 'user')} clicked as chance cannot explain" if users.suspects else ""
    if not found:
        found = "No user's clicks are suspect" if users.most_rows > 1 else "Suspects show only where users return"
    elif users.suspects_flagged:
        found += "; their rows are treated as flagged fraud"
    yield Text(f"{_lead(users)}{found}.", True)
    if users.suspects:
        yield suspects_table("Suspects", "User", [(one.user, one) for one in users.suspects], data.log.reward_range)


def before_attacks(data: Study) -> Iterator[Block]:
    """`fraud` opens with the fraud that may be in the log already."""
    if data.header.command == "fraud":
        yield from audit(data)
