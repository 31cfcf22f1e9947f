"""The regret report: policies on clean traffic, and what is shown beside them on request."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from replay.records.entries import Entry, Score
from replay.records.findings import Study
from replay.report import words
from replay.report.blocks import Block, Chart, Line, Table, TableCell, Text
from replay.report.measure import Measure

S = TypeVar("S", bound=Score)

_EXPLAINED_ARMS = 5
_SCALED_BAND = "The interval is measured at the last round; before it, the band is that interval scaled down."


def ranked(results: Sequence[S]) -> list[S]:
    return sorted(results, key=lambda result: -result.ctr.value)


def clean(data: Study) -> list[Entry]:
    return ranked([result for result in data.results if result.attack is None])


def ranking(data: Study) -> Table:
    measure = Measure.of(data)
    rows = [
        [
            result.policy,
            measure.rate_range(result.ctr),
            measure.count_range(result.regret),
            measure.lift(result.lift),
            words.percent(result.best_arm_share),
        ]
        for result in clean(data)
    ]
    best = "the best arm on offer" if (data.log.pools or 1) > 1 else f"arm {data.log.best_arm}"
    note = (
        f"Regret: {measure.real} lost in {data.rounds:,} rounds against always showing the best arm. Lift: over "
        f"uniform play. Best arm: share of pulls on {best}."
    )
    header = ["Policy", measure.rate_title, "Regret", "Lift", "Best arm"]
    return Table(f"Policies by {measure.real}, with 95% intervals", header, rows, note)


def regret_lines(entries: Sequence[Entry], measure: Measure) -> list[Line]:
    lines = []
    for entry in entries:
        if curve := entry.curve:
            heights = ([0, *map(measure.scaled, values)] for values in (curve.regret, curve.low, curve.high))
            lines.append(Line.of(entry.policy, [0, *curve.rounds], *heights))
    return lines


def regret_chart(data: Study) -> Iterator[Chart]:
    measure = Measure.of(data)
    if lines := regret_lines(clean(data), measure):
        yield Chart("Regret so far", "round", f"{measure.real} lost", lines, note=_SCALED_BAND)


def tuning(data: Study) -> Iterator[Text]:
    measure = Measure.of(data)
    for sweep in data.tuning:
        doubt = "" if sweep.clear else " It does not clearly beat every other setting."
        yield Text(
            f"Tuning: {sweep.winner} did best. Allowing for the luck of having been chosen, expect a "
            f"{measure.rate_name} of {measure.rate_range(sweep.ctr)}.{doubt}"
        )


def flagged(data: Study) -> Iterator[Table]:
    measure = Measure.of(data)
    rows = [
        [
            result.policy,
            measure.rate_range(result.ctr),
            measure.rate_range(result.without_flagged.ctr),
            measure.rate(result.observed_ctr),
            measure.count_margin(result.without_flagged.cost),
        ]
        for result in clean(data)
        if result.without_flagged
    ]
    if rows:
        header = ["Policy", "Seeing them", "Without them", "Dashboard", "Lost"]
        note = (
            f"The real {measure.rate_name} when the policy learns from the flagged clicks, and when they are removed."
        )
        yield Table("What the flagged clicks would have cost", header, rows, note)


def estimates(data: Study) -> Iterator[Table]:
    """Left out where `uniform` is the only one, and the replay has as much to say."""
    measure = Measure.of(data)
    rows = [
        [found.policy, measure.rate_range(found.ips), measure.rate_range(found.snips), f"{found.effective_rows:,}"]
        for found in data.estimates
    ]
    if any(found.policy != "uniform" or found.effective_rows < 0.9 * (data.log.rows or 0) for found in data.estimates):
        note = "These do not learn, so every row counts, weighted by 1 / propensity. SNIPS divides by the weights' sum."
        header = ["Policy", "IPS (95%)", "SNIPS (95%)", "Effective rows"]
        yield Table(f"{measure.rate_title} from all rows", header, rows, note)


def epochs(data: Study) -> Iterator[Block]:
    by_rate = [arm.name for arm in data.log.best_first]
    for result in data.results:
        if not result.epochs:
            continue
        wanted = list(dict.fromkeys([by_rate[0], result.target or by_rate[-1], *by_rate]))[:_EXPLAINED_ARMS]
        arms = [name for name in by_rate if name in wanted]
        rows: list[list[TableCell]] = [
            [
                str(epoch.epoch),
                (f"{epoch.played:,}", f"of {epoch.length:,}" if epoch.played < epoch.length else ""),
                words.count(epoch.corruption),
                *((words.count(epoch.planned[arm]), f"{epoch.gaps[arm]:.3g}") for arm in arms),
            ]
            for epoch in result.epochs
        ]
        under = f"{result.attack} on {words.budget(result)} of rounds" if result.attack else "no attack"
        note = "The first run. For each arm, best first: planned pulls, and below them the estimated gap that set them."
        yield Table(f"Epochs of {result.policy}, {under}", ["Epoch", "Rounds", "C", *arms], rows, note, words=())
