"""Bots: what they cost each policy, how many it withstands, and what a defence buys."""

from collections.abc import Iterator, Sequence

from adapters.errors import counted
from replay.records.findings import Study
from replay.records.forecast import BreakingPoint, ForecastEntry
from replay.report.about_forecast import deployment
from replay.report.about_policies import ranked
from replay.report.blocks import Block, Chart, Line, Table, TableCell
from replay.report.measure import Measure

_KINDS_A_TABLE = 2


def _kind(visits: int, duration: str | None) -> str:
    return f"{visits:,} a day" + (f" for {duration}" if duration else "")


def _breaking(points: Sequence[BreakingPoint], attack: str) -> tuple[list[TableCell], dict[str, list[str]]]:
    """The columns of breaking points: their headings, and each policy's cells."""
    points = [point for point in points if point.attack == attack]
    cells: dict[str, list[str]] = {}
    for point in points:
        cells.setdefault(point.policy, []).append("never" if point.bots is None else f"{point.bots:,}")
    return [("Breaks at", kind) for kind in dict.fromkeys(_kind(p.visits, p.duration) for p in points)], cells


def _tables(title: str, header: list[TableCell], rows: list[list[str]], split: int, note: str) -> Iterator[Table]:
    """One table, or two if it has many botnets: the columns before `split`, and the rest."""
    if len(header) <= 2 + 2 * _KINDS_A_TABLE:
        yield Table(title, header, rows, note)
        return
    yield Table(title, header[:split], [row[:split] for row in rows])
    yield Table("Breaking points", [header[0], *header[split:]], [[row[0], *row[split:]] for row in rows], note)


def losses(data: Study) -> Iterator[Block]:
    if not (found := data.forecast):
        return
    measure = Measure.of(data)
    clean = [result for result in ranked(found.results) if not result.attack and result.policy in data.policies]
    for attack in dict.fromkeys(str(result.attack) for result in found.results if result.bots):
        cases: dict[str, list[ForecastEntry]] = {}
        for result in found.results:
            if result.bots and result.attack == attack:
                cases.setdefault(result.policy, []).append(result)
        first, (headings, points) = next(iter(cases.values())), _breaking(data.breaking_points, attack)
        rows = [
            [r.policy, *(measure.count(case.regret.mean) for case in (r, *cases[r.policy])), *points[r.policy]]
            for r in clean
            if r.policy in cases
        ]
        header: list[TableCell] = ["Policy", ("Lost with", "no bots"), *(("Lost with", str(c.bots)) for c in first)]
        equal = measure.count(found.by_bots[0].equal_split)
        note = (
            f"NxM: N bots at M visits a day each. Lost: {measure.real}, against the best arm, in {deployment(data)}; "
            f"an equal split loses {equal}. Breaks at: the fewest such bots that make the policy worse than an equal "
            "split; never: not even as many bots as a day has impressions."
        )
        title = f"Bots that {attack.partition(':')[0]} arm {first[0].target}" + (
            f" ({attack})" if ":" in attack else ""
        )
        yield from _tables(title, [*header, *headings], rows, len(header), note)


def defences(data: Study) -> Iterator[Block]:
    measure = Measure.of(data)
    for attack in dict.fromkeys(saving.attack for defence in data.defences for saving in defence.savings):
        (headings, points), leader = _breaking(data.breaking_points, attack), data.defences[0].defends
        rows = [
            [
                "+ " + defence.policy.replace(":", ",").rpartition(",")[2],
                "unknown" if defence.cost.mean is None else measure.count(defence.cost.mean),
                *(measure.count(saving.clicks.mean) for saving in defence.savings if saving.attack == attack),
                *points[defence.policy],
            ]
            for defence in data.defences
        ]
        header: list[TableCell] = ["Defence", ("Costs with", "no bots")]
        header += [("Saves with", saving.bots) for saving in data.defences[0].savings if saving.attack == attack]
        note = f"In {measure.real}. A cap does nothing against many bots that each stay under it."
        note += " Its cost is unknown without --user." * any(defence.cost.mean is None for defence in data.defences)
        if any("floor=" in defence.policy for defence in data.defences):
            note += (
                " A floor and a half-life speed recovery once bots leave (try --bots NxM:1d), but do little meanwhile."
            )
        title = f"Defences for {leader}" + ("" if attack == "promote" else f", against {attack}")
        yield from _tables(title, [*header, *headings], rows, len(header), note)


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
