"""The regret report: policies on clean traffic, and what is shown beside them on request."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from replay.records.entries import Curve, Entry, Score
from replay.records.findings import Study
from replay.report import words
from replay.report.blocks import Block, Chart, Line, Table, TableCell, Text

S = TypeVar("S", bound=Score)

_EXPLAINED_ARMS = 5
_SCALED_BAND = "The interval is measured at the last round; before it, the band is that interval scaled down."


def ranked(results: Sequence[S]) -> list[S]:
    return sorted(results, key=lambda result: -result.ctr.value)


def clean(data: Study) -> list[Entry]:
    return ranked([result for result in data.results if result.attack is None])


def digits_of(data: Study) -> int:
    return words.rate_digits([result.ctr.mean for result in data.results])


def ranking(data: Study) -> Table:
    digits = digits_of(data)
    rows = [
        [
            result.policy,
            words.rate_range(result.ctr, digits),
            words.count_range(result.regret),
            words.lift(result.lift),
            words.percent(result.best_arm_share),
        ]
        for result in clean(data)
    ]
    best = "the best arm on offer" if (data.log.pools or 1) > 1 else f"arm {data.log.best_arm}"
    note = (
        f"Regret: real clicks lost in {data.rounds:,} rounds against always showing the best arm. Lift: over "
        f"uniform play. Best arm: share of pulls on {best}."
    )
    header = ["Policy", "Click rate", "Regret", "Lift", "Best arm"]
    return Table("Policies by real clicks, with 95% intervals", header, rows, note)


def _regret_line(name: str, curve: Curve) -> Line:
    return Line.of(name, [0, *curve.rounds], [0, *curve.regret], [0, *curve.low], [0, *curve.high])


def regret_chart(data: Study) -> Iterator[Chart]:
    if lines := [_regret_line(result.policy, result.curve) for result in clean(data) if result.curve]:
        yield Chart("Regret so far", "round", "real clicks lost", lines, note=_SCALED_BAND)


def tuning(data: Study) -> Iterator[Text]:
    for sweep in data.tuning:
        doubt = "" if sweep.clear else " It does not clearly beat every other setting."
        yield Text(
            f"Tuning: {sweep.winner} did best. Allowing for the luck of having been chosen, expect a click rate of "
            f"{words.rate_range(sweep.ctr, digits_of(data))}.{doubt}"
        )


def flagged(data: Study) -> Iterator[Table]:
    digits = digits_of(data)
    rows = [
        [
            result.policy,
            words.rate_range(result.ctr, digits),
            words.rate_range(result.without_flagged.ctr, digits),
            words.percent(result.observed_ctr, digits),
            words.count_margin(result.without_flagged.cost),
        ]
        for result in clean(data)
        if result.without_flagged
    ]
    if rows:
        header = ["Policy", "Seeing them", "Without them", "Dashboard", "Clicks lost"]
        note = "Real click rates when the policy learns from the flagged clicks, and when they are removed."
        yield Table("What the flagged clicks would have cost", header, rows, note)


def projection(data: Study) -> Iterator[Table]:
    if found := data.projection:
        rows = [
            [
                result.policy + (f" under {result.attack} {words.budget(result)}" if result.attack else ""),
                words.rate_range(result.ctr, words.rate_digits([r.ctr.mean for r in found.results])),
                words.count_range(result.regret),
                words.lift(result.lift, lopsided=True),
            ]
            for result in sorted(ranked(found.results), key=lambda result: (result.attack or "", result.budget))
        ]
        left_out = {r.policy for r in data.results} - {r.policy for r in found.results}
        note = found.model + (f" Live arms cannot play {', '.join(sorted(left_out))}." if left_out else "")
        yield Table(
            f"Projected to {found.rounds:,} rounds (a model)", ["Policy", "Click rate", "Regret", "Lift"], rows, note
        )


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
