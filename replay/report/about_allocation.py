"""The report of `replay allocate`."""

from collections.abc import Iterable, Iterator, Sequence

from adapters.errors import counted
from replay import words
from replay.records.allocation import Allocation, whole_units
from replay.records.findings import Allocated, GroupSplit
from replay.records.log import Arm
from replay.report.blocks import Block, Row, Table, Text, table
from replay.report.measure import Measure

_REASONS = {"off-plan": "The split was not the planned one", "conflict": "Its rates are far from other periods'"}
_PERIODS_LISTED, _GROUPS_LISTED, _ARMS_LISTED = 10, 20, 4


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


def _by_group(data: Allocated, groups: Sequence[GroupSplit], by: Sequence[str]) -> Table:
    """The largest groups, each with its largest shares."""

    def in_words(found: Allocation) -> str:
        texts = dict(zip(found.weights, _percentages(found.weights.values()), strict=True))
        arms = sorted((arm for arm in texts if found.weights[arm]), key=lambda arm: -found.weights[arm])
        named = [f"{words.name(arm)} {texts[arm]}" for arm in arms[:_ARMS_LISTED]]
        return ", ".join(named + ["..."] * (len(arms) > _ARMS_LISTED))

    largest = {each.group for each in sorted(groups, key=lambda each: -(each.log.rows or 0))[:_GROUPS_LISTED]}
    rows = [
        [each.group, f"{each.log.rows:,}", words.percent(each.own_weight), in_words(each.allocation)]
        for each in groups
        if each.group in largest
    ]
    note = "Own: how much of a split comes from the group's own rows. The rest is the whole log's."
    if hidden := len(groups) - len(rows):
        note += f" {counted(hidden, 'smaller group')} not shown."
    if hidden or len(data.allocation.weights) > _ARMS_LISTED:
        note += " --format json has every weight."
    header = [words.name(", ".join(by)), "Impressions", "Own", "Weights"]
    rows.append(["any other", "", "", in_words(data.allocation)])
    return Table(f"Next splits, by {data.allocation.policy}", header, rows, note, words=(0, 3))


def split(data: Allocated, measure: Measure) -> Iterator[Table]:
    if data.groups and data.by:
        yield _by_group(data, data.groups, data.by)
        return
    found, known = data.allocation, {arm.name: arm for arm in data.log.arms}
    by_position = {f"Position {name}": shares for name, shares in (found.positions or {}).items()}
    splits = by_position or {"Weight": found.weights}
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
