"""`allocate` for ranked lists: the position effects so far, and pages that give each slot its shares."""

from collections.abc import Iterable, Sequence

import numpy as np
from msgspec import structs
from scipy.optimize import linear_sum_assignment

from adapters import Log, Note, limits
from adapters.errors import counted
from replay.allocation import plans
from replay.allocation.history import History
from replay.allocation.tally import Tally
from replay.errors import UsageError
from replay.policies.rule import Floats
from replay.policies.spec import PolicySpec
from replay.records.allocation import Allocation, Page
from replay.summary import position_effects
from replay.summary.competition import PageSample

_NOTHING = 1e-7


def check(sample: PageSample, tally: Tally) -> list[Note]:
    """Warnings if items compete for a page's click, or if the position effects are not known."""
    if tally.slots == 1:
        return []
    log = tally.log
    (shown, clicks) = (tally.cells[name].sum(axis=0).reshape(-1, tally.slots).T for name in ("rows", "clicks"))
    if (effects := effects_of(shown, clicks)) is None:
        message = (
            "The position effects are not known yet, so the slots count as equal and are filled in the order of their "
            "names. The log needs items that were shown in several positions."
        )
        return [*sample.check(log, np.arange(len(shown)), 0 * shown.T), Note("unseen-slots", message)]
    appeal = clicks.sum(axis=0) / np.maximum(effects @ shown, 1e-300)
    return sample.check(log, np.arange(len(shown)), np.outer(appeal, effects))


def effects_of(shown: Floats, clicks: Floats) -> Floats | None:
    """From counts by slot and item: each slot's effect over the largest. None while some slot cannot be compared."""
    if not all(position_effects.linked_slots(shown.T)) or not shown.any():
        return None
    effects = position_effects.fit(shown.T, clicks.T, 1.0).effects
    return np.asarray(effects / effects.max())


class Effects:
    """The position effects as they were known after each period, so that a later one changes no earlier advice."""

    def __init__(self, slots: int) -> None:
        self.descending = [1.0] * slots
        """Changed in place, since the rule's setting holds it."""
        self.rank = np.arange(slots)
        """By position: its place among those."""
        self._totals: Floats | float = 0.0

    def update(self, shown: Floats, clicks: Floats) -> None:
        self._totals = totals = self._totals + np.array([shown, clicks])
        if len(shown) > 1 and (effects := effects_of(totals[0], totals[1])) is not None:
            order = np.argsort(-effects, kind="stable")
            self.descending[:], self.rank = effects[order].tolist(), np.argsort(order)


def as_pages(shares: Floats) -> list[tuple[list[int], float]]:
    """Pages without repeats, and their weights, whose mix has these shares by slot and item (Birkhoff's algorithm).

    An item whose shares add up to all the weight that is left must be on every further page.
    """
    shares, left, slots, pages = shares.copy(), 1.0, np.arange(len(shares)), list[tuple[list[int], float]]()
    while left > _NOTHING * shares.size and len(pages) < shares.size + shares.shape[1]:
        total = shares.sum(axis=0)
        must = total > left - _NOTHING
        worth = np.where(shares > 0, np.log(np.maximum(shares, 1e-300)) + 1e3 * len(shares) * must, -1e9)
        page = linear_sum_assignment(worth, maximize=True)[1]
        if (weight := min(shares[slots, page].min(), left - np.delete(total, page).max(initial=0))) <= 0:
            break
        shares[slots, page] -= weight
        left -= weight
        pages.append((page.tolist(), float(weight)))
    return sorted(pages, key=lambda pair: -pair[1])


def refuse_unrankable(log: Log, slots: int, policy: PolicySpec, offer: Sequence[str]) -> None:
    policy.check_slots(slots)
    if len(offer) < slots:
        raise UsageError(
            f"{log.name} has {slots} positions, and only {counted(len(offer), 'item')} on offer to fill them. A page "
            "shows no item twice, so name more with --offer."
        )


def _with(allocation: Allocation, drawn: list[tuple[list[str], float]], named: Iterable[str]) -> Allocation:
    """With these pages for the named positions, and with the shares that their rounded weights give."""
    weights = plans.rounded(np.array([weight for _, weight in drawn]))
    listed = [Page(page, weight) for (page, _), weight in zip(drawn, weights, strict=True) if weight]
    positions = {name: dict.fromkeys(allocation.weights, 0.0) for name in named}
    for page in listed:
        for of_position, arm in zip(positions.values(), page.arms, strict=True):
            of_position[arm] = round(of_position[arm] + page.weight, plans.DIGITS)
    return structs.replace(allocation, positions=positions, pages=listed)


def with_pages(allocation: Allocation, shares: Floats, history: History) -> Allocation:
    """With pages that have these shares by slot and item."""
    if not history.by_position:
        return allocation
    drawn = [([history.arms[arm] for arm in page], weight) for page, weight in as_pages(shares)]
    return _with(allocation, drawn, history.by_position)


def with_first_pages(allocation: Allocation) -> Allocation:
    """Before the log shows how many slots there are, each page ranks all the items, and the site takes its top."""
    items, slots = list(allocation.weights), min(len(allocation.weights), limits.POSITIONS)
    drawn = [((items[turn:] + items[:turn])[:slots], 1 / len(items)) for turn in range(len(items))]
    return _with(allocation, drawn, map(str, range(1, slots + 1)))
