"""The slots of a log of ranked lists, and each one's effect on the items in it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from adapters import Batch
from adapters.errors import counted, quoted
from adapters.natural import natural
from replay.errors import Refusal
from replay.slots import Slots
from replay.summary import position_effects
from replay.summary.first_pass import FirstPass
from replay.summary.moments import MOMENTS, ROWS, ByRow
from replay.summary.position_effects import Fit
from replay.summary.positions import refuse_many_pairs
from replay.summary.rows import Floats
from replay.summary.survey import SurveyedPools


@dataclass(frozen=True)
class Pages:
    """Slots are numbered from the most seen to the least, which is the order in which a policy fills them."""

    slots: Slots
    names: list[str]
    index: NDArray[np.int16]
    """Takes the log's own numbering of positions to the slots."""
    sums: Floats
    """By item, slot and moment."""
    fit: Fit

    @property
    def shown(self) -> Floats:
        """The rows by item and slot."""
        return self.sums[:, :, ROWS]


def slot_of(batch: Batch, pages: Pages | None) -> NDArray[np.int16]:
    """Find each row's slot. A log without positions has only slot 0."""
    if pages is None or batch.position is None:
        return np.zeros(len(batch.arm), np.int16)
    return pages.index.take(batch.position)


def as_unweighted(sums: Floats) -> tuple[Floats, Floats, Floats]:
    """By item and slot: the rows of equal weight that these sums are worth, their clicks, and the clicks' variance."""
    cells = ByRow.of(sums.reshape(-1, MOMENTS))
    rows = cells.effective_rows * (cells.weight > 0)
    shape = sums.shape[:2]
    return rows.reshape(shape), (rows * cells.rate).reshape(shape), (rows * cells.reward_variance).reshape(shape)


def _fit(sums: Floats) -> Fit:
    rows, clicks, variance = as_unweighted(sums)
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


def find_pages(first: FirstPass, pools: SurveyedPools) -> Pages | None:
    """A log with one position, or none, has no pages. Raises Refusal for one whose pages cannot be studied."""
    if "position" not in (log := first.log).columns:
        return None
    refuse_many_pairs(log)
    sums = first.scan.by_position.sums[first.by_name]
    used = sorted(np.flatnonzero(sums[:, :, ROWS].any(axis=0)).tolist(), key=lambda p: natural(log.positions[p]))
    if len(used) == 1:
        return None
    _refuse_unrankable(first, pools, [log.positions[p] for p in used], sums[:, used, ROWS])
    order = [used[k] for k in np.argsort(-_fit(sums[:, used]).effects, kind="stable")]
    index, fit = np.zeros(len(log.positions), np.int16), _fit(sums[:, order])
    index[order] = range(len(order))
    shares = fit.effects / len(order)
    slots = Slots((shares / shares[0]).tolist(), index[used].tolist(), shares, fit.effects, fit.covariance)
    return Pages(slots, [log.positions[p] for p in order], index, sums[:, order], fit)
