"""The pages of a log of ranked lists: their slots, each slot's effect, and what those change in a summary.

The other parts of a summary are first made as if each row stood alone.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from adapters import Batch, Note
from adapters.errors import counted, listed, quoted
from adapters.natural import natural
from replay.errors import Refusal
from replay.slots import Slots
from replay.summary import position_effects
from replay.summary.balance import check_positions
from replay.summary.first_pass import FirstPass
from replay.summary.moments import MOMENTS, ROWS, ByRow
from replay.summary.positions import refuse_many_pairs
from replay.summary.rates import ArmRates
from replay.summary.rows import Floats
from replay.summary.sampling import Sampling
from replay.summary.survey import SurveyedPools
from replay.summary.users.sample import Visits


@dataclass(frozen=True)
class Pages:
    """Slots are numbered from the most seen to the least, which is the order in which a policy fills them."""

    slots: Slots
    names: list[str]
    index: NDArray[np.int16]
    """Takes the log's own numbering of positions to the slots."""
    sums: Floats
    """By item, slot and moment."""
    fit: position_effects.Fit

    @property
    def shown(self) -> Floats:
        """The rows by item and slot."""
        return self.sums[:, :, ROWS]


def slot_of(batch: Batch, pages: Pages | None) -> NDArray[np.int16]:
    """Find each row's slot. A log without positions has only slot 0."""
    if pages is None or batch.position is None:
        return np.zeros(len(batch.arm), np.int16)
    return pages.index.take(batch.position)


def _as_unweighted(sums: Floats) -> tuple[Floats, Floats, Floats]:
    """Turn sums by item and slot into the unweighted rows that they are worth, with clicks and their variance."""
    cells = ByRow.of(sums.reshape(-1, MOMENTS))
    rows = cells.effective_rows * (cells.weight > 0)
    shape = sums.shape[:2]
    return rows.reshape(shape), (rows * cells.rate).reshape(shape), (rows * cells.reward_variance).reshape(shape)


def _fit(sums: Floats) -> position_effects.Fit:
    rows, clicks, variance = _as_unweighted(sums)
    dispersion = float(variance.sum() / clicks.sum()) if clicks.any() else 1.0
    return position_effects.fit(rows, clicks, dispersion or 1.0)


def _refuse_unrankable(first: FirstPass, pools: SurveyedPools, names: list[str], shown: Floats) -> None:
    log, rows = first.log, first.scan.rows
    column = quoted(log.columns["position"])
    if (fewest := int(pools.sizes.min())) < len(names):
        raise Refusal(
            f"{log.name}: column {column} holds {len(names)} positions, but {'at times ' * pools.change}there "
            f"are only {counted(fewest, 'item')} to fill them, and a page shows no item twice. Check --arm and "
            "--position, or keep the top slots with --where."
        )
    if first.source.adjustment.units.offset or (log.reward_range and log.reward_range[0]):
        raise Refusal(
            f"{log.name}: with --position an item that is not seen earns 0, and these rewards start elsewhere. Shift "
            "them so that the lowest is 0."
        )
    if not all(linked := position_effects.linked_slots(shown)):
        raise Refusal(
            f"{log.name}: position {quoted(names[linked.index(False)])} shares no item with position "
            f"{quoted(names[0])}, as with a ranker that has no randomness. So a good item cannot be told from a good "
            "slot. Log some pages in random order, or leave out a fixed slot with --where."
        )
    share = shown.sum(axis=0) / rows
    if first.scan.by_position.runs < 0.25 * (expected := rows * (1 - share @ share)) and expected > 20:
        raise Refusal(
            f"{log.name}: the rows come in long runs of one position, and not page by page. Name a time column with "
            "--time, or pass --shuffle, which is sound only if the rates did not change."
        )


def _by_position(first: FirstPass) -> tuple[Floats, list[int]]:
    """The sums by item and position, and the positions that have rows, in the order of their names."""
    sums, names = first.scan.by_position.sums[first.by_name], first.log.positions
    return sums, sorted(np.flatnonzero(sums[:, :, ROWS].any(axis=0)).tolist(), key=lambda p: natural(names[p]))


def find_pages(first: FirstPass, pools: SurveyedPools) -> Pages | None:
    """Fit the slots of a log with several positions. Raises Refusal if its pages cannot be studied."""
    if "position" not in (log := first.log).columns:
        return None
    refuse_many_pairs(log)
    sums, used = _by_position(first)
    if len(used) == 1:
        return None
    _refuse_unrankable(first, pools, [log.positions[p] for p in used], sums[:, used, ROWS])
    return fit_pages(first)


def fit_pages(first: FirstPass) -> Pages:
    log, (sums, used) = first.log, _by_position(first)
    order = [used[k] for k in np.argsort(-_fit(sums[:, used]).effects, kind="stable")]
    index, fit = np.zeros(len(log.positions), np.int16), _fit(sums[:, order])
    index[order] = range(len(order))
    shares = fit.effects / len(order)
    slots = Slots((shares / shares[0]).tolist(), index[used].tolist(), shares, fit.effects, fit.covariance)
    return Pages(slots, [log.positions[p] for p in order], index, sums[:, order], fit)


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
    (rows, clicks, noise), pooled = _as_unweighted(pages.sums), ByRow.of(pages.sums.sum(axis=1))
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


def about_pages(first: FirstPass, pages: Pages, rates: ArmRates, few_rounds: Iterable[Note]) -> Iterator[Note]:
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
    yield from few_rounds
    by_slot = shown.sum(axis=0)
    if len(short := np.flatnonzero(by_slot < 0.9 * by_slot.max() - 5 * np.sqrt(by_slot.max()))):
        yield Note(
            "uneven-slots",
            f"Some pages are shorter than others, but the results are for pages that fill all {len(by_slot)} slots. "
            f"These have fewer rows: {listed([pages.names[slot] for slot in short])}. Keep the others with --where.",
        )
