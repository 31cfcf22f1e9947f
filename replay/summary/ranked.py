"""What a log's pages change in the other parts of its summary, which are first made as if each row stood alone."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from adapters import Note
from adapters.errors import listed, quoted
from replay.errors import Refusal
from replay.summary.balance import check_positions
from replay.summary.first_pass import FirstPass
from replay.summary.moments import ByRow
from replay.summary.pages import Pages, as_unweighted
from replay.summary.rates import ArmRates
from replay.summary.rounds import Rounds, about_few_pages
from replay.summary.sampling import Sampling
from replay.summary.survey import SurveyedPools
from replay.summary.users.sample import Visits


def check_split(first: FirstPass, kind: str, pools: SurveyedPools, pages: Pages, *, declared: bool) -> tuple[Note, ...]:
    """Without propensities, the `kind` of split that a log is taken to have had must also hold in each slot."""
    if kind == "fixed" and pools.change:
        raise Refusal(
            f"{first.log.name}: its items come and go, so --logging fixed cannot rank them. Give --propensity."
        )
    inflation = first.assignment.inflation if first.assignment else 1.0
    return check_positions(pages.shown, inflation, first.log.name, declared=declared) if kind == "uniform" else ()


def sampling_by_slot(sampling: Sampling, pages: Pages, accept_rate: float | None) -> Sampling:
    """A fixed split is taken from the counts of each slot."""
    if sampling.kind != "fixed":
        return sampling
    split = pages.shown / pages.shown.sum(axis=0)
    accept = accept_rate or np.min(split, where=pages.shown > 0, initial=1)
    return replace(sampling, accept=np.array([accept]), observed_share=np.ones(len(split)), split_by_slot=split)


def rates_over_slots(rates: ArmRates, pages: Pages) -> ArmRates:
    """Each item's rate is its clicks over its exposure. Repeat users widen it as they widen the pooled rate."""
    (rows, clicks, noise), pooled = as_unweighted(pages.sums), ByRow.of(pages.sums.sum(axis=1))
    exposure = np.maximum(pages.fit.exposure.sum(axis=1), 1)
    rate = np.where(rows.any(axis=1), np.minimum(clicks.sum(axis=1) / exposure, 1), rates.rate)
    by_users = np.maximum(rates.variance / pooled.variance, 1)
    trials = exposure * rates.trials / pooled.effective_rows
    of_effects = rate**2 * pages.fit.error_against(pages.slots.shares)
    variance = noise.sum(axis=1) / exposure**2 * by_users + trials**-2.0 + of_effects
    return replace(
        rates,
        rate=rate,
        variance=variance,
        common_variance=rates.common_variance * float(np.min(variance / rates.variance, initial=1)),
        effective_rows=exposure,
        trials=trials,
        served=pages.shown @ pages.fit.effects,
    )


def visits_by_page(visits: Visits, slots: int) -> Visits:
    """A user's first n visits are their first n x slots rows."""
    day, ever = (np.append(shares[::slots], shares[-1]) for shares in (visits.within_day, visits.ever))
    return replace(visits, within_day=day, ever=ever)


def about_pages(first: FirstPass, pages: Pages, rates: ArmRates, rounds: Rounds) -> Iterator[Note]:
    """Warn of items that compete for a click, and of slots that the log shows too little of."""
    yield from first.scan.pages.check(first.log, pages.index, np.outer(rates.rate[first.index], pages.fit.effects))
    shown = pages.shown
    if len(unseen := np.argwhere((shown == 0) & shown.any(axis=1, keepdims=True))):
        item, slot = unseen[0]
        yield Note(
            "unseen-slots",
            f"Item {quoted(rates.arms[item])} was never shown in position {quoted(pages.names[slot])}, so no row can "
            f"check a page that puts it there. That holds for {len(unseen):,} of the {shown.size:,} pairs of an item "
            "and a position. A forecast assumes that an item's appeal is the same in every position.",
        )
    yield from about_few_pages(rounds)
    by_slot = shown.sum(axis=0)
    if len(short := np.flatnonzero(by_slot < 0.9 * by_slot.max() - 5 * np.sqrt(by_slot.max()))):
        yield Note(
            "uneven-slots",
            f"Some pages are shorter than others, but the results are for pages that fill all {len(by_slot)} slots. "
            f"These have fewer rows: {listed([pages.names[slot] for slot in short])}. Keep the others with --where.",
        )
