"""Bots in detail: how many each policy withstands, and what single defences buy."""

from collections.abc import Iterator

from adapters.errors import counted
from replay.records.findings import Study
from replay.records.forecast import BreakingPoint
from replay.report import words
from replay.report.blocks import Chart, Line, Table, TableCell
from replay.report.measure import Measure


def _kind(point: BreakingPoint) -> str:
    each = "new ids" if point.new_ids else f"{point.visits:,} a day"
    return each + (f" for {point.duration}" if point.duration else "")


def breaking_points(data: Study) -> Iterator[Table]:
    header: list[TableCell] = [
        "Policy",
        ("Each bot's", "visits"),
        ("Half the gain", "goes at"),
        ("Fake", "clicks"),
        ("Below an equal", "split at"),
    ]
    note = (
        "In bots, or for new ids in visits a day. Fake clicks: the share of an equal split's clicks that the bots make "
        "when half the gain goes. A dash: no number that was tried does it, or there is no gain to lose."
    )
    for attack in dict.fromkeys(point.attack for point in data.breaking_points):
        rows = [
            [p.policy, _kind(p), words.count(p.half_gain_bots), words.share(p.fake_share), words.count(p.bots)]
            for p in data.breaking_points
            if p.attack == attack
        ]
        yield Table(f"Breaking points under bots that {attack}", header, rows, note, words=(0, 1))


def defences(data: Study) -> Iterator[Table]:
    measure = Measure.of(data)
    for attack in dict.fromkeys(saving.attack for defence in data.defences for saving in defence.savings):
        saved = [{s.bots: s.clicks.mean for s in found.savings if s.attack == attack} for found in data.defences]
        botnets = list(dict.fromkeys(bots for savings in saved for bots in savings))
        rows = [
            [
                found.policy,
                "unknown" if found.cost.mean is None else measure.count(found.cost.mean),
                *(measure.count(savings.get(bots)) for bots in botnets),
            ]
            for found, savings in zip(data.defences, saved, strict=True)
        ]
        header: list[TableCell] = ["Policy", ("Costs with", "no bots"), *(("Saves with", bots) for bots in botnets)]
        note = f"In {measure.real}. NxM: N bots at M visits a day each."
        note += " A cost is unknown without --user." * any(found.cost.mean is None for found in data.defences)
        yield Table(f"Defences for {data.defences[0].defends}, against bots that {attack}", header, rows, note)


def charts(data: Study) -> Iterator[Chart]:
    measure = Measure.of(data)
    for curve in data.forecast.by_bots if data.forecast else ():
        lines = [
            Line(
                policy,
                curve.bots[1:],
                [lost * measure.width for lost in regret[1:]],
                marked=[place for place, lost in enumerate(regret[1:]) if lost > 1.001 * curve.equal_split],
            )
            for policy, regret in sorted(curve.regret.items(), key=lambda item: item[1][0])
        ]
        stay = f" for {curve.duration}" if curve.duration else ""
        yield Chart(
            f"Loss against the number of bots at {counted(curve.visits, 'visit')} a day{stay} ({curve.attack})",
            "bots, on a logarithmic scale",
            f"{measure.real} lost",
            lines,
            log="x",
            mark="worse than an equal split",
            rule=("y", curve.equal_split * measure.width, "an equal split"),
        )
