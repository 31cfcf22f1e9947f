"""A further pass over a log of ranked lists, which turns its summary by row into one by page."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from adapters import Log, Note
from adapters.errors import counted, listed, quoted
from adapters.natural import natural
from replay.errors import Refusal
from replay.slots import Slots
from replay.summary import position_effects, rates
from replay.summary.build import FEW_ROUNDS, Summary
from replay.summary.first_pass import FirstPass
from replay.summary.pages import Pages
from replay.summary.periods import MOMENTS, ROWS, W
from replay.summary.positions import refuse_many_pairs
from replay.summary.rows import Floats
from replay.summary.sampling import BALANCE_LEVEL, rounds_kept
from replay.summary.users.noise import ByRow
from replay.summary.users.sample import Visits


def _refuse_unrankable(log: Log, summary: Summary, names: list[str], shown: Floats, changes: int) -> None:
    column = quoted(log.columns["position"])
    if (fewest := int(summary.pools.sizes.min())) < len(names):
        raise Refusal(
            f"{log.name}: column {column} holds {len(names)} positions, but {'at times ' * summary.pool_changes}there "
            f"are only {counted(fewest, 'item')} to fill them, and a page shows no item twice. Check --arm and "
            "--position, or keep the top slots with --where."
        )
    if summary.units.offset or (summary.reward_range and summary.reward_range[0]):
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
    share = shown.sum(axis=0) / summary.rows
    if changes < 0.25 * (expected := summary.rows * (1 - share @ share)) and expected > 20:
        raise Refusal(
            f"{log.name}: the rows come in long runs of one position, and not page by page. Name a time column with "
            "--time, or pass --shuffle, which is sound only if the rates did not change."
        )


def _is_even(log: Log, summary: Summary, shown: Floats, *, declared: bool) -> bool:
    """Without propensities, a ranker may show all items equally often and still favour some for the top."""
    expected = np.outer(shown.sum(axis=1), shown.sum(axis=0)) / shown.sum()
    chi_square = np.sum((shown - expected) ** 2 / np.maximum(expected, 1e-9)) / summary.counts.inflation
    if chdtrc((shown.shape[0] - 1) * (shown.shape[1] - 1), chi_square) >= BALANCE_LEVEL:
        return True
    if not declared:
        raise Refusal(
            f"{log.name} has no propensity column, and its items were not spread evenly over the positions. Name the "
            "column with --propensity. Or pass --logging fixed, which is safe only if the ranker was random and the "
            "same for every user from start to end."
        )
    return False


def _fitted(summary: Summary, pages: Pages, cells: ByRow) -> Summary:
    """Each item's rate is its clicks over its exposure. Repeat users widen it as they widen the pooled rate."""
    shape, pooled = pages.fit.exposure.shape, rates.by_row(pages.sums.sum(axis=1))
    rows = (cells.effective_rows * (cells.weight > 0)).reshape(shape)
    exposure = np.maximum(pages.fit.exposure.sum(axis=1), 1)
    clicks = (rows * cells.rate.reshape(shape)).sum(axis=1)
    rate = np.where(rows.any(axis=1), np.minimum(clicks / exposure, 1), summary.rate)
    noise = (rows * cells.reward_variance.reshape(shape)).sum(axis=1) / exposure**2
    by_users = np.maximum(summary.rate_variance / rates.precision(pooled, None).variance, 1)
    trials = exposure * summary.trials / pooled.effective_rows
    variance = noise * by_users + trials**-2.0 + rate**2 * pages.fit.error_against(pages.slots.shares)
    return replace(
        summary,
        pages=pages,
        rate=rate,
        rate_variance=variance,
        common_variance=summary.common_variance * float(np.min(variance / summary.rate_variance, initial=1)),
        trials=trials,
        counts=replace(summary.counts, weight_squared=summary.counts.weight**2 / exposure),
        served=pages.sums[:, :, ROWS] @ pages.fit.effects,
        visits=summary.visits and _by_page(summary.visits, pages.slots.count),
    )


def _by_page(visits: Visits, slots: int) -> Visits:
    """A user's first n visits are their first n x slots rows."""
    day, ever = (np.append(shares[::slots], shares[-1]) for shares in (visits.within_day, visits.ever))
    return replace(visits, within_day=day, ever=ever)


def _replayable(summary: Summary, pages: Pages, accept_rate: float | None) -> Summary:
    """A round waits for the scarcest item in the scarcest slot."""
    sampling, rows = summary.sampling, pages.sums[:, :, ROWS]
    weight = pages.sums[:, :, W] / rows.sum(axis=0)
    if pages.split is not None:
        least = np.min(pages.split, where=rows > 0, initial=1)
        sampling = replace(sampling, accept=np.array([accept_rate or least]), observed_share=np.ones(len(rows)))
        weight = np.minimum(pages.split / sampling.accept[0], 1)
        scarcest = weight.min(axis=1)
    else:
        scarcest = weight.min(axis=1) / np.maximum(weight.mean(axis=1), 1e-300)
    summary = replace(summary, sampling=sampling)
    return replace(
        summary, rounds=rounds_kept(summary.counts, summary.rounds_a_row, sampling.observed_share * scarcest)
    )


def _cautions(summary: Summary, pages: Pages) -> Iterator[Note]:
    shown = pages.sums[:, :, ROWS]
    if len(unseen := np.argwhere((shown == 0) & shown.any(axis=1, keepdims=True))):
        item, slot = unseen[0]
        yield Note(
            "unseen-slots",
            f"Item {quoted(summary.arms[item])} was never shown in position {quoted(pages.names[slot])}, so no row can "
            f"check a page that puts it there. That holds for {len(unseen):,} of the {shown.size:,} pairs of an item "
            "and a position. A forecast assumes that an item's appeal is the same in every position.",
        )
    if summary.rounds < FEW_ROUNDS:
        yield Note(
            "few-rounds",
            f"The {summary.impressions:,} pages leave {'only ' if summary.rounds else ''}{summary.rounds:,} rounds. A "
            "replay waits in each slot for the item that it chose, so the rarest pair of an item and a slot sets its "
            "pace. The forecast (--horizon) uses every row.",
        )
    by_slot = shown.sum(axis=0)
    if len(short := np.flatnonzero(by_slot < 0.9 * by_slot.max() - 5 * np.sqrt(by_slot.max()))):
        yield Note(
            "uneven-slots",
            f"Some pages are shorter than others, but the results are for pages that fill all {len(by_slot)} slots. "
            f"These have fewer rows: {listed([pages.names[slot] for slot in short])}. Keep the others with --where.",
        )


def by_page(found: FirstPass, summary: Summary, logging: str | None, accept_rate: float | None) -> Summary:
    """A log with one position stays as it is. Raises Refusal for one whose pages cannot be studied."""
    if "position" not in (log := found.log).columns:
        return summary
    refuse_many_pairs(log)
    sums, changes = found.scan.by_position.sums[found.by_name], found.scan.by_position.runs
    used = sorted(np.flatnonzero(sums[:, :, ROWS].any(axis=0)).tolist(), key=lambda p: natural(log.positions[p]))
    if len(used) == 1:
        return summary
    _refuse_unrankable(log, summary, [log.positions[p] for p in used], sums[:, used, ROWS], changes)
    notes, kind = [note for note in summary.notes if note is not summary.few_rounds], summary.sampling.kind
    if kind == "uniform" and not _is_even(log, summary, sums[:, used, ROWS], declared=bool(logging or log.logging)):
        message = "--logging uniform and the counts disagree: items favour some positions. The results may be biased."
        notes.append(Note("propensity-mismatch", message))
        summary = replace(summary, sampling=replace(summary.sampling, agrees=False))
    if kind == "fixed" and summary.pool_changes:
        raise Refusal(f"{log.name}: its items come and go, so --logging fixed cannot rank them. Give --propensity.")

    def fit(positions: list[int]) -> tuple[position_effects.Fit, ByRow]:
        cells = rates.by_row(sums[:, positions].reshape(-1, MOMENTS))
        rows = cells.effective_rows * (cells.weight > 0)
        clicks = rows * cells.rate
        dispersion = float(rows @ cells.reward_variance / clicks.sum()) if clicks.any() else 1.0
        shape = (len(sums), len(positions))
        return position_effects.fit(rows.reshape(shape), clicks.reshape(shape), dispersion or 1.0), cells

    order = [used[k] for k in np.argsort(-fit(used)[0].effects, kind="stable")]
    index, (fitted, cells), shown = np.zeros(len(log.positions), np.int16), fit(order), sums[:, order, ROWS]
    index[order] = range(len(order))
    split = shown / shown.sum(axis=0) if kind == "fixed" else None
    shares = fitted.effects / len(order)
    slots = Slots((shares / shares[0]).tolist(), index[used].tolist(), shares, fitted.effects, fitted.covariance)
    pages = Pages(slots, [log.positions[p] for p in order], index, sums[:, order], fitted, split)
    summary = _replayable(_fitted(summary, pages, cells), pages, accept_rate)
    notes += found.scan.pages.check(log, index, np.outer(summary.rate[summary.index], fitted.effects))
    return replace(summary, notes=(*notes, *_cautions(summary, pages)))
