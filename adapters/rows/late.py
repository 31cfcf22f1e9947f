"""Leaving out impressions too young to judge, where clicks come late and their times are known."""

from collections.abc import Callable, Sequence
from contextlib import closing, suppress

import numpy as np
import polars as pl

from adapters.account import TOO_YOUNG, Notes, Skipped
from adapters.columns.labels import as_text, is_blank, on_distinct
from adapters.columns.names import words
from adapters.columns.numbers import to_numbers
from adapters.columns.times import Times
from adapters.contract import Note, Step
from adapters.durations import DATES
from adapters.errors import LogError, counted, listed, quoted
from adapters.formats.table import Chunk
from adapters.plan import Plan, Staged
from adapters.rows.keyed import Marks
from adapters.rows.maturity import COVERED, PROMPT, Maturity, estimate, silent_arms
from adapters.rows.raw import RawRows, origins
from adapters.spool import Spool

_TIME_WORDS = {"time", "timestamp", "ts", "at", "date", "datetime", "on"}
_SAMPLE_ROWS = 1 << 18
_FILLED = 0.9
"""Of the rows with a reward or a click time, the share that must have both."""


class Dates:
    """Reads a column's real times, and gives null for anything else. Faults are the decoder's to report."""

    def __init__(self, raw: RawRows, column: str, date_order: str | None) -> None:
        self._times = Times(column, date_order, lambda: raw.column(column))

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
        return times.set((times < DATES.start).fill_null(False), None)


def by_click_times(raw: RawRows, plan: Plan) -> Staged[RawRows]:
    """The stage for a log with the click's time in a column beside the impression's."""
    if plan.joins_events or "time" not in plan.roles or not (column := _click_times(raw, plan)):
        return raw, plan, []
    dates = Dates(raw, column, plan.options.date_order)
    return without_young(raw, plan, column, lambda values, shown: dates(values) - shown)


def _click_times(raw: RawRows, plan: Plan) -> str | None:
    """A column that is named like a time, and holds one where there is a reward and nowhere else."""
    reward = plan.shown.get("reward", "")
    names = [column for column in (*plan.free_columns, reward) if _TIME_WORDS & set(words(column))]
    sample = plan.log.sample([*names, reward]) if names else {}
    if reward not in sample:
        return None
    rewarded = (to_numbers(sample[reward]) != 0).fill_null(True) & ~is_blank(sample[reward])
    for column in (name for name in names if name in sample):
        dated = Dates(raw, column, plan.options.date_order)(sample[column]).is_not_null()
        rows = min(len(dated), len(rewarded))
        has_time, has_reward = dated.to_numpy()[:rows], rewarded.to_numpy()[:rows]
        if (has_time & has_reward).sum() >= _FILLED * (has_time | has_reward).sum() and not has_reward.all():
            return column
    return None


def without_young(
    raw: RawRows, plan: Plan, column: str, delays: Callable[[pl.Series, pl.Series], pl.Series]
) -> Staged[RawRows]:
    """`delays` takes the column and the impressions' times, and gives microseconds, or null for no click.

    It takes one pass. That puts every row's time aside, since only its end shows which rows are too young.
    """
    arm, time = plan.roles["arm"], plan.roles["time"]
    dates, shown, clicks = Dates(raw, time, plan.options.date_order), _Reservoir(), _Reservoir()
    with closing(_Ages()) as ages:
        for table, chunk in raw.selected([arm, time, column], plan.where):
            rows = pl.DataFrame({"arm": chunk.frame[arm], "time": dates(chunk.frame[time])})
            ages.add(table, chunk, rows)
            rows = rows.with_columns(delay=delays(chunk.frame[column], rows["time"])).drop_nulls("time")
            shown.add(rows.drop("delay"))
            clicks.add(rows.drop_nulls("delay").with_columns(pl.col("delay") * (pl.col("delay") >= PROMPT)))
        if shown.rows is None or clicks.rows is None:
            return raw, plan, []
        if not (maturity := estimate(shown.rows, clicks.rows)):
            return raw, plan, _silent_notes(silent_arms(shown.rows, clicks.rows))
        young = ages.mark_after(maturity.cutoff)
        note = _note(maturity, young, ages.arms_only_after(maturity.cutoff))
    left_out: Notes = [Skipped({TOO_YOUNG: young}), Step("late-rewards", f"impressions {TOO_YOUNG}", young)]
    return ages.marks.unmarked(raw) if young else raw, plan, [note, *left_out]


class _Ages(Spool):
    """When each row was shown, and each arm's earliest in each chunk. A row with no time counts as old."""

    _ROWS, _ARMS = range(2)

    def __init__(self) -> None:
        super().__init__()
        self.marks = Marks()

    def add(self, table: int, chunk: Chunk, rows: pl.DataFrame) -> None:
        self.marks.cover(table, chunk)
        rows = rows.with_columns(pl.col("time").fill_null(0))
        self.write(pl.DataFrame([origins(table, chunk), rows["time"]]), self._ROWS)
        earliest = rows.group_by("arm").min()
        self.write(earliest.with_columns(as_text(earliest["arm"])), self._ARMS)

    def mark_after(self, cutoff: int) -> int:
        """Mark the rows that came later, and count them."""
        count = 0
        for rows in self.read(self._ROWS):
            young = rows["origin"].filter(rows["time"] > cutoff)
            self.marks.set(young, 1)
            count += len(young)
        return count

    def arms_only_after(self, cutoff: int) -> list[str]:
        every, judged = set[str](), set[str]()
        for earliest in self.read(self._ARMS):
            every.update(earliest["arm"])
            judged.update(earliest["arm"].filter(earliest["time"] <= cutoff))
        return sorted(every - judged)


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


def _silent_notes(arms: Sequence[str]) -> list[Note]:
    message = (
        f"Almost no clicks have come for {listed(arms, 3)}, and they may just be late. If they can take longer than "
        "the log is long, export the clicks again later."
    )
    return [Note("late-rewards", message)] if arms else []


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
