"""The report of `replay allocate`."""

from collections.abc import Iterator

from adapters.errors import counted
from replay.records.findings import Allocated
from replay.report import words
from replay.report.blocks import Block, Table, Text

_REASONS = {"off-plan": "The split was not the planned one", "conflict": "Its rates are far from other periods'"}
_PERIODS_LISTED = 10


def _noun(data: Allocated) -> str:
    return str(data.header.options.get("reward", "reward")) if data.log.reward_range else "clicks"


def headline(data: Allocated) -> Text:
    found, source = data.allocation, words.source(data)
    if not data.log.rows:
        return Text(f"{source}: no rows yet.", True)
    until = f", up to {found.until[:16].replace('T', ' ')} UTC" if found.until else ""
    periods = f"{counted(found.periods, 'period')} of {found.update_every}"
    return Text(f"{source}: {counted(data.log.rows, 'impression')} in {periods}{until}.", True)


def split(data: Allocated) -> Iterator[Table]:
    (low, high), arms = data.log.reward_range or (0, 1), {arm.name: arm for arm in data.log.arms}
    rows, positions = [], data.allocation.positions or {}
    for name, weight in data.allocation.weights.items():
        shown, clicks = (arms[name].rows or 0, arms[name].clicks or 0) if name in arms else (0, 0)
        weights = [shares[name] for shares in positions.values()] or [weight]
        rows.append(
            [
                name,
                *(words.percent(each, 2) for each in weights),
                f"{shown:,}",
                words.count(low * shown + (high - low) * clicks),
            ]
        )
    header = [
        "Arm",
        *([f"Position {name}" for name in positions] or ["Weight"]),
        "Impressions so far",
        _noun(data).capitalize(),
    ]
    note = "--format json lists pages without repeats that give these shares." if positions else ""
    yield Table(f"Next split, by {data.allocation.policy}", header, rows, note)


def _gain(data: Allocated) -> str:
    found, (low, high) = data.allocation, data.log.reward_range or (0, 1)
    if gain := found.gain:
        mean, least, most = (round((high - low) * (end or 0)) for end in (gain.mean, gain.low, gain.high))
        without = ", without the periods set aside" if found.set_aside else ""
        return f"Gain so far over an equal split{without}: {mean:+,} {_noun(data)} ({least:,} to {most:,})."
    if found.floor_for_gain:
        return (
            "The gain over an equal split is not known: some arms were shown too little to compare. "
            f"A deployment with floor={found.floor_for_gain:g} would tell it."
        )
    return "The gain over an equal split is not known: there are too few impressions or clicks to compare the arms."


def so_far(data: Allocated) -> Iterator[Block]:
    found = data.allocation
    if not data.log.rows:
        return
    yield Text(_gain(data))
    if ignored := [
        f"{counted(rows, 'row')} {'flagged as fraud' if name == 'flagged' else f'under {name}='}"
        for name, rows in found.ignored.items()
    ]:
        yield Text(f"Not learned from: {'; '.join(ignored)}.")
    if aside := found.set_aside[-_PERIODS_LISTED:]:
        rows = [
            [each.start[:16].replace("T", " ") if each.start else str(each.period), f"{each.rows:,}", reason]
            for each in aside
            for reason in [_REASONS.get(each.reason, each.reason)]
        ]
        earlier = len(found.set_aside) - len(aside)
        note = f"{counted(earlier, 'earlier period')} not shown; --format json has them." if earlier else ""
        yield Table("Periods set aside", ["Period", "Impressions", "Why"], rows, note, words=(0, 2))
