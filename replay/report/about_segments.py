"""What the search for segments found, in words and as a chart."""

import math
from collections.abc import Iterator, Sequence

from adapters import limits
from adapters.columns.names import typed
from adapters.errors import counted
from replay import words
from replay.records.base import grouped
from replay.records.findings import Inspection, Study
from replay.records.log import MOST_ARMS, Arm, Segment, Segments
from replay.report.blocks import LEADER, Bar, Bars, Row, Rows, Table, table
from replay.report.measure import Measure

_A_LINE, _ARMS_NAMED, _SEGMENTS_DRAWN, _ARMS_DRAWN = 60, 4, 12, 6
_A_LIST = 40
"""The letters that a list of columns may take."""
_WHY = {
    "many-values": f"over {limits.SEGMENT_VALUES} values",
    "many-columns": f"past the first {limits.SEGMENT_COLUMNS} columns",
    "time": "times",
    "unreadable": "not one plain value in every row",
    "depends-on-arm": "tied to the arm",
    "follows-reward": "tied to the reward",
    "follows-time": "tied to time",
    "one-visit-ids": "bots may be the cause",
    "ranked": "not tried for ranked lists",
    "many-arms": f"not tried for over {MOST_ARMS} arms",
    "arms-apart": "no two arms end the log together",
}
_DOUBTS = {
    "depends-on-arm": "the arm may have caused its values",
    "follows-reward": "it may be filled in only after a click",
    "follows-time": "that may be a change over time",
    "one-visit-ids": "bots that change ids may have caused that",
}


def some(names: Sequence[str], room: int = _A_LINE, last: str = "and") -> str:
    """As many as fit in so many letters, and how many more there are."""
    count = max(sum(len(", ".join(names[:end])) <= room for end in range(1, len(names) + 1)), 1)
    *first, final = [*names[:count], f"{len(names) - count:,} more"] if len(names) > count + 1 else names
    return f"{', '.join(first)} {last} {final}" if first else final


def columns(names: Sequence[str]) -> str:
    return words.listed([*map(words.name, names)])


def value(name: str) -> str:
    """One of two columns holds a comma, and so needs quotes too."""
    return f"'{words.name(name)}'" if "," in name else words.arm(name)


def _left_out(found: Segments, room: int) -> str:
    names = grouped((name for name in found.left_out if name not in found.doubtful), found.left_out.__getitem__)
    return "; ".join(
        f"{some([*map(words.name, own)], room // len(names))} ({_WHY.get(why, why)})" for why, own in names.items()
    )


def _without_arms(found: Segments, room: int) -> Iterator[str]:
    if found.not_compared and found.tried:
        yield f"That is without {some([*map(words.arm, found.not_compared)], room)}, which came late or retired."


def _omissions(found: Segments, room: int) -> Iterator[str]:
    yield from _without_arms(found, room // 2)
    if left_out := _left_out(found, room):
        yield f"Left out: {left_out}."


def in_words(found: Segments) -> str:
    said = []
    if found.by:
        said.append(f"The winner differs by {columns(found.by)}.")
    for name in found.doubtful[:1]:
        why = _DOUBTS.get(found.left_out[name])
        said.append(f"The winner seems to differ by {words.name(name)}, but {why}. If not, use --by {typed(name)}.")
    if found.tried and not found.by:
        said.append(f"The winner is not shown to differ by {some([*map(words.name, found.tried)], _A_LIST, 'or')}.")
    return " ".join([*said, *_omissions(found, _A_LIST)])


def line(data: Study, remark: str = "") -> Rows:
    """For an answer that does not itself go by segment. The `remark` follows what was found."""
    if found := data.log.segments:
        yield "Segments", in_words(found) + remark


def _rates(segments: Sequence[Segment], measure: Measure) -> str:
    """Their arm's rate over all of them, against the best of the other arms, and whether that lead may be chance."""
    size, rates, margins = sum(segment.share for segment in segments), {}, {}
    for place, arm in enumerate(segments[0].arms):
        parts = [each.arms[place].range.scaled(each.share / size) for each in segments]
        rates[arm.name] = sum(part.value for part in parts)
        margins[arm.name] = math.hypot(*((part.high or 0) - (part.low or 0) for part in parts)) / 2
    own = rates.pop(segments[0].arm)
    rival = max(rates, key=rates.__getitem__)
    is_close = own - rates[rival] < math.hypot(margins[segments[0].arm], margins[rival])
    doubt = ", not yet sure" if is_close else ""
    return f"{measure.rate(own)} against {measure.rate(rates[rival])} for {words.arm(rival)}{doubt}"


def arms(found: Segments, measure: Measure) -> Rows:
    """One row for each arm that some segment gets. The one for any other value stands last."""
    by_arm = grouped(sorted(found.values, key=lambda each: -each.share), lambda each: each.arm)
    rest = by_arm.pop(str(found.arm), [])
    named = list(by_arm)[: _ARMS_NAMED - (len(by_arm) > _ARMS_NAMED)]
    for arm in named:
        who = some([value(each.value) for each in by_arm[arm]], 30)
        yield "Show", f"{words.arm(arm)} to {who}: {_rates(by_arm[arm], measure)}"
    if more := sum(len(segments) for arm, segments in by_arm.items() if arm not in named):
        yield "Show", f"{counted(len(by_arm) - len(named), 'more arm')} to {counted(more, 'segment')}: see --details."
    who = words.listed([*(value(each.value) for each in rest), "any new value"]) if len(rest) < 3 else "everyone else"
    yield "Show", f"{words.arm(str(found.arm))} to {who}" + (f": {_rates(rest, measure)}" if rest else "")


def caveat(found: Segments) -> Rows:
    needs = f"This needs {columns(found.by)} to be known before the arm is chosen."
    yield "Segments", " ".join([needs, *_omissions(found, 30)])


def tables(data: Study | Inspection, measure: Measure) -> Iterator[Table]:
    """Every segment's arm, and every column that was tried or left out."""
    if not (found := data.log.segments):
        return
    rows: list[Row] = []
    for segment in found.values:
        others = {arm.name: arm for arm in segment.arms}
        own = others.pop(segment.arm)
        rival = max(others.values(), key=lambda arm: arm.range.value)
        rows.append(
            {
                words.name(", ".join(found.by)): segment.value,
                "Traffic": words.share(segment.share),
                "Show": segment.arm,
                f"{measure.rate_title} (95%)": measure.rate_range(own.range),
                "Best other": rival.name,
                "Its rate": measure.rate(rival.rate),
            }
        )
    note = f"A segment follows the others where its own rows say little. A new value gets {words.arm(str(found.arm))}."
    note += "".join(f" {sentence}" for sentence in _without_arms(found, _A_LINE))
    yield from table("The arm for each segment", rows, note, words=(0, 2, 4))
    outcomes = {name: "the winner differs" if name in found.by else "tried" for name in found.tried}
    outcomes |= {name: f"left out: {_WHY.get(why, why)}" for name, why in found.left_out.items()}
    names = grouped(outcomes, outcomes.__getitem__)
    listed = [[outcome, some([*map(words.name, own)], 600)] for outcome, own in names.items()]
    yield Table("Unused columns, as segments", ["Outcome", "Columns"], listed, words=(0, 1))


def chart(data: Study | Inspection, measure: Measure) -> Iterator[Bars]:
    """The largest segments, but first the largest that each arm gets. Their arms come before the others."""
    if not ((found := data.log.segments) and found.by):
        return
    largest = sorted(found.values, key=lambda each: -each.share)
    firsts = [each[0] for each in grouped(largest, lambda each: each.arm).values()]
    drawn = sorted(largest, key=lambda each: each not in firsts)[:_SEGMENTS_DRAWN]
    names = list(dict.fromkeys([*(each.arm for each in drawn), *(arm.name for arm in data.log.best_first)]))
    names = [name for name in names if any(arm.name == name for arm in drawn[0].arms)]
    kept = names[: max(_ARMS_DRAWN, len({each.arm for each in drawn}))]

    def bar(arm: Arm, segment: Segment) -> Bar:
        text = f"{words.name(arm.name)}: {measure.rate(arm.rate)}"
        return Bar(arm.range.value, text, arm.low, arm.high, LEADER if arm.name == segment.arm else None)

    groups = [
        (f"{each.value} ({words.share(each.share)})", [bar(arm, each) for arm in each.arms if arm.name in kept])
        for each in largest
        if each in drawn
    ]
    note = f"{measure.rate_title}, with its 95% interval. Each segment's share of the traffic is in brackets."
    note += f" {len(drawn)} of {len(largest)} segments are drawn." * (len(largest) > len(drawn))
    note += f" {len(kept)} of {len(names)} arms are drawn." * (len(names) > len(kept))
    series = [(LEADER, "the arm to show"), ("", "other arms")]
    yield Bars(f"Which arm is best for each {columns(found.by)}?", series, groups, note)
