"""A log's summary: a few parts, all made from one scan of its rows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from adapters import Note
from replay.options import Options
from replay.slots import Slots
from replay.summary import cells, order, ranked
from replay.summary.adjusted import AdjustedLog
from replay.summary.audit import Audit
from replay.summary.calendar import Calendar, calendar_of
from replay.summary.cleaning import Cleaning
from replay.summary.clock import LogClock, clock_of
from replay.summary.drift import Drift, measure_drift
from replay.summary.first_pass import FirstPass
from replay.summary.moments import CLICKS, ROWS
from replay.summary.ranked import Pages, find_pages, fit_pages
from replay.summary.rates import ArmRates, measure_rates
from replay.summary.reading import Reading, reading_of
from replay.summary.rounds import Rounds, about_few_pages, about_few_rounds, count_rounds
from replay.summary.sampling import Sampling, find_sampling
from replay.summary.segments import SegmentCounts
from replay.summary.survey import SurveyedPools, about_pools, find_pools
from replay.summary.trusted import Trusted
from replay.summary.users.noise import Noise
from replay.summary.users.sample import Visits
from replay.summary.users.sweep import Users

_SESSIONS = Note(
    "shuffled-sessions",
    "Each user's rows come together on one arm, which would let a replayed policy choose its users. The rows were "
    "checked in their order and then shuffled, so policies meet no change over time.",
)


@dataclass(frozen=True)
class Summary:
    """A function should take the parts that it needs, and the whole only if it puts many of them together."""

    reading: Reading
    rates: ArmRates
    pools: SurveyedPools
    sampling: Sampling
    rounds: Rounds
    clock: LogClock
    calendar: Calendar
    drift: Drift
    users: Users | None
    visits: Visits | None
    """Both are None without a user column."""
    trusted: Trusted | None
    """None unless a column marks some of the rows that are not flagged, and not all."""
    pages: Pages | None = None
    """For a log of ranked lists."""
    audit: Audit = field(default_factory=Audit)
    """It was made before any suspect was flagged or left out."""
    cleaning: Cleaning | None = None
    """What the suspects and the labelled rows amount to, whether or not these rows include them."""
    notes: tuple[Note, ...] = ()
    sample: "Summary | None" = None
    """For a huge table of counts: that of the sample on which the row-by-row replay plays."""
    segments: SegmentCounts | None = None
    """Only of the rows that advice rests on, and not for ranked lists. It takes a pass of its own."""

    @property
    def slots(self) -> Slots:
        return self.pages.slots if self.pages else Slots()

    @property
    def user_noise(self) -> Noise | None:
        """None unless some user has two rows."""
        return self.users.noise if self.users else None

    @property
    def is_steady(self) -> bool:
        """Whether the same arms are on offer throughout, at the same rates."""
        return not (self.pools.change or self.drift.found)

    def level_of(self, rounds: int) -> float:
        """The mean reward of the rows from which a replay takes its first rounds, over that of the whole log."""
        if rounds >= self.rounds.count or not self.drift.found:
            return 1.0
        rows, clicks = (self.clock.by_row.sums[:, :, moment].sum(axis=1).cumsum() for moment in (ROWS, CLICKS))
        end = min(int(np.searchsorted(rows, rounds * self.slots.count / self.rounds.accept_rate)), len(rows) - 1)
        return float(clicks[end] / rows[end] / (clicks[-1] / rows[-1]))


def of_whole_table(sample: Summary, first: FirstPass) -> Summary:
    """The sample says how arms were chosen and how many rounds there are. The whole table says all else."""
    totals, calendar = first.scan.totals, calendar_of(clock := clock_of(first))
    rates = measure_rates(first, calendar)
    times, pools, rounds = totals.rows / sample.reading.rows, sample.pools, sample.rounds
    pages, drift = sample.pages and fit_pages(first), measure_drift(first.by_part, None, sticky=False)
    real_rows = totals.rows - totals.flagged_rows
    return replace(
        sample,
        reading=reading_of(first),
        rates=ranked.rates_over_slots(rates, pages) if pages else rates,
        pools=replace(pools, rows=pools.rows * times, offered=pools.offered * times),
        sampling=replace(sample.sampling, propensities=(totals.least_p[0], totals.most_p)),
        rounds=replace(rounds, impressions=totals.rows // sample.slots.count, accept_rate=rounds.accept_rate / times),
        clock=clock,
        calendar=calendar,
        drift=drift,
        trusted=first.scan.trusted.result(first.log.columns.get("trusted", ""), first.by_name, real_rows, None),
        pages=pages,
        notes=(*sample.notes, *[cells.about_sample(sample.reading.rows, totals.rows)] * (times > 1)),
        sample=sample,
    )


def summarise(
    found: FirstPass, read: Callable[[AdjustedLog], FirstPass], logging: str | None, options: Options, *, to_store: bool
) -> tuple[FirstPass, Summary]:
    """Return the pass over the rows in the order of a replay, and their summary. Sessions stay if `to_store`."""
    summary, changes = summary_of(found, logging, options), []
    only_sessions = order.in_sessions(found) and not summary.pools.change
    if only_sessions and not to_store:
        found, changes = read(found.source.reordered("random")), [_SESSIONS]
        summary = _after_shuffling(summary, summary_of(found, logging or "uniform", options))

    pages = find_pages(found, summary.pools)
    notes = (
        *changes,
        *summary.sampling.notes,
        *(() if pages else about_few_rounds(summary.rounds, summary.sampling, summary.pools, found)),
        *about_pools(summary.pools),
        *(() if only_sessions else order.about_streaks(found, summary.pools)),
    )
    summary = replace(summary, notes=notes)
    return found, _by_page(summary, pages, found, options, declared=bool(logging)) if pages else summary


def summary_of(first: FirstPass, logging: str | None, options: Options) -> Summary:
    """Make each part from the pass, with rows taken one by one. A new part is a field and a line here."""
    scan, users, clock = first.scan, first.users, clock_of(first)
    real_rows, calendar = scan.rows - scan.totals.flagged_rows, calendar_of(clock)
    pools = find_pools(first, logging)
    sampling = find_sampling(first, pools, logging, options.accept_rate)
    return Summary(
        reading=reading_of(first),
        rates=measure_rates(first, calendar),
        pools=pools,
        sampling=sampling,
        rounds=count_rounds(sampling, pools),
        clock=clock,
        calendar=calendar,
        drift=measure_drift(first.by_part, first.noise, sticky=first.assignment is not None),
        users=users,
        visits=scan.visits.result(users.count, real_rows, options.traffic, dated=bool(clock.days)) if users else None,
        trusted=scan.trusted.result(first.log.columns.get("trusted", ""), first.by_name, real_rows, first.noise),
    )


def _after_shuffling(in_order: Summary, shuffled: Summary) -> Summary:
    """A shuffle hides drift and a split that changed, so what was found of those in the rows' own order is kept."""
    sampling = replace(shuffled.sampling, notes=in_order.sampling.notes, agrees=in_order.sampling.agrees)
    return replace(shuffled, sampling=sampling, drift=in_order.drift)


def _by_page(summary: Summary, pages: Pages, first: FirstPass, options: Options, *, declared: bool) -> Summary:
    """Turn the summary of a ranked log's rows into that of its pages."""
    doubts = ranked.check_split(first, summary.sampling.kind, summary.pools, pages, declared=declared)
    sampling = ranked.sampling_by_slot(summary.sampling, pages, options.accept_rate)
    rates, rounds = ranked.rates_over_slots(summary.rates, pages), count_rounds(sampling, summary.pools, pages)
    return replace(
        summary,
        pages=pages,
        rates=rates,
        sampling=replace(sampling, agrees=sampling.agrees and not doubts),
        rounds=rounds,
        visits=summary.visits and ranked.visits_by_page(summary.visits, pages.slots.count),
        notes=(*summary.notes, *doubts, *ranked.about_pages(first, pages, rates, about_few_pages(rounds))),
    )
