"""Leaving out impressions too young to judge, where clicks come late and their times are known."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np
import polars as pl

from adapters.ahead import read_ahead
from adapters.columns.labels import as_text, is_blank, on_distinct
from adapters.columns.names import words
from adapters.columns.numbers import to_numbers
from adapters.columns.selection import Selection
from adapters.columns.times import Times
from adapters.contract import Note
from adapters.errors import LogError, counted, listed, quoted
from adapters.formats.table import Chunk
from adapters.rows.base import Ledger, RawRows
from adapters.rows.keyed import Marks, Unmarked, origins
from adapters.rows.maturity import COVERED, PROMPT, Maturity, estimate, silent_arms

TOO_YOUNG = "too young to judge"
"""The cause under which they are counted."""
TIME_WORDS = {"time", "timestamp", "ts", "at", "date", "datetime", "on"}
_DATES = 10**14
"""Microseconds. Smaller times only order the rows."""
_SAMPLE_ROWS = 1 << 18
_FILLED = 0.9
"""Of the rows with a reward or a click time, the share that must have both."""


class Dates:
    """Reads a column's real times, and gives null for anything else. Faults are the decoder's to report."""

    def __init__(self, raw: RawRows, column: str, date_order: str | None) -> None:
        self._times = Times(column, date_order, lambda: (chunk.frame[column] for _, chunk in raw.chunks([column])))

    def __call__(self, values: pl.Series) -> pl.Series:
        times = pl.Series(dtype=pl.Int64).clear(len(values))
        if values.dtype.is_numeric():
            rows = (values > 0).arg_true()  # 0 and -1 stand for no time
        elif values.dtype == pl.String:
            rows = (values.str.len_bytes() > len("null")).arg_true()
        else:
            rows = values.is_not_null().arg_true()
        with suppress(LogError):
            if len(rows) == len(values):
                times = self._times.read(values)[0]
            elif len(rows):
                times = times.scatter(rows, self._times.read(values.gather(rows))[0])
        return times.set((times < _DATES).fill_null(False), None)


def by_click_times(raw: RawRows, ledger: Ledger) -> RawRows:
    """The stage for a log with the click's time in a column beside the impression's."""
    plan = ledger.plan
    if plan.joined or not {"time", "reward"} <= plan.roles.keys() or not (column := _click_times(raw, ledger)):
        return raw
    dates = Dates(raw, column, ledger.options.date_order)
    return without_young(raw, ledger, column, lambda values, shown: dates(values) - shown)


def _click_times(raw: RawRows, ledger: Ledger) -> str | None:
    """A column that is named like a time, and holds one where there is a reward and nowhere else."""
    reward = ledger.plan.shown.get("reward", "")
    names = [column for column in (*ledger.plan.free_columns, reward) if TIME_WORDS & set(words(column))]
    sample = ledger.sample([*names, reward]) if names else {}
    if reward not in sample:
        return None
    rewarded = (to_numbers(sample[reward]) != 0).fill_null(True) & ~is_blank(sample[reward])
    for column in (name for name in names if name in sample):
        dated = Dates(raw, column, ledger.options.date_order)(sample[column]).is_not_null()
        rows = min(len(dated), len(rewarded))
        has_time, has_reward = dated.to_numpy()[:rows], rewarded.to_numpy()[:rows]
        if (has_time & has_reward).sum() >= _FILLED * (has_time | has_reward).sum() and not has_reward.all():
            return column
    return None


def without_young(
    raw: RawRows, ledger: Ledger, column: str, delays: Callable[[pl.Series, pl.Series], pl.Series]
) -> RawRows:
    """`delays` takes the column and the impressions' times, and gives microseconds, or null for no click."""
    shown, clicks = _Reservoir(), _Reservoir()
    for _, chunk, rows in _timed(raw, ledger, [column]):
        rows = rows.with_columns(delay=delays(chunk.frame[column], rows["time"])).drop_nulls("time")
        shown.add(rows.drop("delay"))
        clicks.add(rows.drop_nulls("delay").with_columns(pl.col("delay") * (pl.col("delay") >= PROMPT)))
    if shown.rows is None or clicks.rows is None:
        return raw
    if not (maturity := estimate(shown.rows, clicks.rows)):
        if silent := silent_arms(shown.rows, clicks.rows):
            message = (
                f"Almost no clicks have come for {listed(silent, 3)}, and they may just be late. If they can take "
                "longer than the log is long, export the clicks again later."
            )
            ledger.notes.append(Note("late-rewards", message))
        return raw
    marks, young, judged = Marks(), Counter[str](), set[str]()
    for table, chunk in read_ahead(raw.chunks([ledger.plan.roles["arm"]])):
        marks.cover(table, chunk)
    for table, chunk, rows in _timed(raw, ledger, []):
        late = (rows["time"] > maturity.cutoff).fill_null(False)
        marks.set(origins(table, chunk).filter(late), 1)
        arms = on_distinct(rows["arm"], as_text)
        young.update(dict(arms.filter(late).value_counts().iter_rows()))
        judged.update(arms.filter(~late).unique())
    ledger.notes.append(_note(maturity, young.total(), sorted(young.keys() - judged)))
    if not young:
        return raw
    ledger.skipped = ledger.skipped | {TOO_YOUNG: young.total()}
    ledger.take_off("late-rewards", f"impressions {TOO_YOUNG}", young.total())
    return Unmarked(raw, marks)


def _timed(raw: RawRows, ledger: Ledger, more: Sequence[str]) -> Iterator[tuple[int, Chunk, pl.DataFrame]]:
    """The rows that --where keeps, and their arms and times."""
    plan = ledger.plan
    arm, time = plan.roles["arm"], plan.roles["time"]
    dates, selection = Dates(raw, time, ledger.options.date_order), Selection(plan.where, ())
    for table, chunk in read_ahead(raw.chunks(list(dict.fromkeys([arm, time, *more, *plan.where])))):
        kept = chunk.keep(selection.mask(chunk.frame)) if plan.where else chunk
        if kept.frame.height:
            yield table, kept, pl.DataFrame({"arm": kept.frame[arm], "time": dates(kept.frame[time])})


class _Reservoir:
    """A random sample of bounded size. It depends on the rows' positions alone, and not on how they are batched."""

    def __init__(self) -> None:
        self.rows: pl.DataFrame | None = None
        self._rng, self._share = np.random.default_rng(0x1A7E), 1.0

    def add(self, rows: pl.DataFrame) -> None:
        rows = rows.with_columns(draw=self._rng.random(rows.height)).filter(pl.col("draw") < self._share)
        if rows.height:
            rows = rows.with_columns(arm=on_distinct(rows["arm"], as_text))
            self.rows = rows if self.rows is None else pl.concat([self.rows, rows], rechunk=True)
        while self.rows is not None and self.rows.height > _SAMPLE_ROWS:
            self._share /= 2
            self.rows = self.rows.filter(pl.col("draw") < self._share)


def _note(maturity: Maturity, young: int, lost_arms: Sequence[str]) -> Note:
    whose = "the clicks" if maturity.arm is None else f"the clicks of {quoted(maturity.arm)}"
    left_out = f"the newest {counted(young, 'impression')}"
    if maturity.enough:
        first = f"Clicks come late, so {left_out} {'was' if young == 1 else 'were'} left out."
        last = "Only impressions at least that old were judged."
    else:
        first = "Clicks come too late for so short a log, and slow arms may look worse than they are."
        last = f"Left out {left_out}, but most of the rest are young too. " if young else ""
        last += "Export the clicks again later."
    lost = f" No impression is left of {listed(lost_arms, 5)}." if lost_arms else ""
    if lost_arms and maturity.enough:
        first, lost = f"Clicks come late, and it is too soon to judge {listed(lost_arms, 3)}.", f" Left out {left_out}."
    return Note(
        "late-rewards",
        f"{first}{lost} It takes {_span(maturity.wait)}{'' if maturity.enough else ' or more'} for {COVERED:.0%} of "
        f"{whose} to come, and about {maturity.missing:.0%} had not come when the log ended. {last}",
    )


def _span(microseconds: int) -> str:
    minutes = microseconds / 60e6
    if minutes < 120:
        return f"{minutes:.0f} minutes"
    return f"{minutes / 60:.0f} hours" if minutes < 2880 else f"{minutes / 1440:.1f} days"
