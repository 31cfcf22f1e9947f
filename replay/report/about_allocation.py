"""The report of `replay allocate`."""

from collections.abc import Iterable, Iterator

from adapters.errors import counted
from replay import words
from replay.records.allocation import whole_units
from replay.records.findings import Allocated
from replay.records.log import Arm
from replay.report.blocks import Block, Row, Table, Text, table
from replay.report.measure import Measure

_REASONS = {"off-plan": "The split was not the planned one", "conflict": "Its rates are far from other periods'"}
_PERIODS_LISTED = 10


def headline(data: Allocated) -> Text:
    found, source = data.allocation, words.source(data)
    if not data.log.rows:
        return Text(f"{source}: nothing to learn from yet.", True)
    until = f", up to {words.moment(found.until)[:16]} UTC" if found.until else ""
    periods = f"{counted(found.periods, 'period')} of {found.update_every}"
    return Text(f"{source}: {counted(data.log.rows, 'impression')} in {periods}{until}.", True)


def _percentages(shares: Iterable[float]) -> list[str]:
    """To two decimals, such that they still sum to 100%."""
    return [words.percent(units / 10_000, 2) for units in whole_units(shares, 10_000)]


def split(data: Allocated, measure: Measure) -> Iterator[Table]:
    found, known = data.allocation, {arm.name: arm for arm in data.log.arms}
    splits = {f"Position {name}": shares for name, shares in (found.positions or {}).items()} or {
        "Weight": found.weights
    }
    columns = {title: _percentages(shares.values()) for title, shares in splits.items()}
    if found.units:
        columns["Units"] = [f"{units:,}" for units in found.units.values()]
    header = ["Arm", *columns, "Impressions so far", measure.noun.capitalize()]
    arms = [known.get(name, Arm(name, 0, 0)) for name in found.weights]
    rows = [
        [arm.name, *weights, f"{arm.rows:,}", measure.total(arm.clicks, arm.rows)]
        for arm, *weights in zip(arms, *columns.values(), strict=True)
    ]
    note = "--format json lists pages without repeats that give these shares." if found.positions else ""
    yield Table(f"Next split, by {found.policy}", header, rows, note)


def _gain(data: Allocated, measure: Measure) -> str:
    found = data.allocation
    if gain := found.gain:
        mean, least, most = (round(measure.width * (end or 0)) for end in (gain.mean, gain.low, gain.high))
        without = ", without the periods set aside" if found.set_aside else ""
        return f"Gain so far over an equal split{without}: {mean:+,} {measure.noun} ({least:,} to {most:,})."
    why = "there are too few impressions or clicks to compare the arms."
    if floor := found.floor_for_gain:
        why = f"some arms were shown too little to compare. A deployment with floor={floor:g} would tell it."
    return f"The gain over an equal split is not known: {why}"


def so_far(data: Allocated, measure: Measure) -> Iterator[Block]:
    if not data.log.rows:
        return
    yield Text(_gain(data, measure))
    if ignored := [
        f"{counted(rows, 'row')} {'flagged as fraud' if name == 'flagged' else f'under {name}='}"
        for name, rows in data.allocation.ignored.items()
    ]:
        yield Text(f"Not learned from: {'; '.join(ignored)}.")
    rows: list[Row] = [
        {
            "Period": words.moment(each.start)[:16] if each.start else str(each.period),
            "Impressions": f"{each.rows:,}",
            "Why": _REASONS.get(each.reason, each.reason),
        }
        for each in data.allocation.set_aside
    ]
    earlier = len(rows) - _PERIODS_LISTED
    note = f"{counted(earlier, 'earlier period')} not shown; --format json has them." if earlier > 0 else ""
    yield from table("Periods set aside", rows[-_PERIODS_LISTED:], note, words=(0, 2))
