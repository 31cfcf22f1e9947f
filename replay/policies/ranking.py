"""The two ways in which a rule fills a page: by its index, or as one copy for each slot.

Either way each slot gets shares of the items that pages without a repeated item can have. They can if each slot's
shares add up to 1 and each item's to 1 at most (Birkhoff and von Neumann).
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from replay.kernels.draws import RunStreams
from replay.kernels.jit import compiled, helper
from replay.policies.defences.base import Wrapper
from replay.policies.rule import Bools, Counts, Floats, Now, Outlook, Rule, row_sum
from replay.slots import Slots

Start = Callable[[Now, RunStreams], Rule]
Wrappers = Sequence[tuple[type[Wrapper], Any]]
_TRACE = 1e-12
"""Added to every share, so that a slot whose items are all taken splits equally among the rest."""


class ByIndex(Rule):
    """One rule learns from the whole page, and counts an impression as its slot's effect. Slot s gets its s-th choice.

    `defended` is that rule inside the defences that change what it is told.
    """

    def __init__(self, rule: Rule, defended: Rule, now: Now, rng: RunStreams) -> None:
        super().__init__(rule.setting, now, rng)
        self.rule, self.defended, self.slots = rule, defended, rule.setting.slots
        self.longest_step = defended.longest_step

    def _exposure(self, shown: Floats) -> Floats:
        return np.asarray(np.array(self.slots.effects) @ self.slots.grouped(shown))

    def probabilities(self) -> Floats:
        return without_repeats(self.rule.page(self.slots.count), self.now.offered, False).reshape(self.shown.shape)

    def learn(self, counts: Counts) -> None:
        super().learn(counts)
        clicks, squares = (self.slots.grouped(sums).sum(axis=1) for sums in (counts.clicks, counts.squares))
        served = self._exposure(counts.probabilities) / sum(self.slots.effects)
        served_at = self.slots.grouped(counts.served_at).max(axis=1)
        self.defended.learn(Counts(self._exposure(counts.shown), clicks, squares, served, served_at))

    def outlook(self, probabilities: Floats) -> Outlook:
        return Outlook(*map(self.slots.repeated, self.defended.outlook(self._exposure(probabilities))))

    def report(self) -> dict[str, NDArray[Any]]:
        return {name: self.slots.repeated(by_run) for name, by_run in self.defended.report().items()}


class Copies(Wrapper):
    """Each slot has a copy of the rule, which learns from that slot and chooses among the items not yet placed."""

    def probabilities(self) -> Floats:
        wanted = np.ascontiguousarray(self.setting.slots.grouped(self.inner.probabilities()))
        return without_repeats(wanted, self.now.offered, True).reshape(self.shown.shape)

    def learn(self, counts: Counts) -> None:
        self.inner.learn(counts if self.inner.from_totals else self._while_free(counts))

    def _while_free(self, counts: Counts) -> Counts:
        """A rule that weights by its probabilities would credit an item for the pages on which it was taken already,
        and end up wanting only that one. So on those pages the item counts as earning the slot's mean."""
        served = self.setting.slots.grouped(counts.probabilities)
        free = np.maximum(1 - (served.cumsum(axis=1) - served).reshape(counts.shown.shape), counts.probabilities)
        if_free = counts.probabilities / np.maximum(free, 1e-300)
        missed, total = if_free - counts.probabilities, np.maximum(row_sum(if_free), 1e-300)
        shown, clicks, squares = ((sums + missed * row_sum(sums)) / total for sums in counts[:3])
        return Counts(shown, clicks, squares, if_free / total, counts.served_at)


class InStep(Wrapper):
    """Outside all defences: the slots of a page are updated together."""

    def outlook(self, probabilities: Floats) -> Outlook:
        soonest = (self.setting.slots.grouped(part).min(axis=1) for part in self.inner.outlook(probabilities))
        return Outlook(*map(self.setting.slots.repeated, soonest))

    def served(self, probabilities: Floats) -> Floats:
        return self.inner.served(probabilities)


def _wrapped(rule: Rule, wrappers: Wrappers) -> Rule:
    for wrapper, value in wrappers:
        rule = wrapper(rule, value)
    return rule


def assemble(start: Start, by_index: bool, wrappers: Wrappers, slots: Slots, now: Now, rng: RunStreams) -> Rule:
    """The rule that `start` makes, inside its wrappers, and made to fill pages if there are several slots.

    On a page, the defences that change what the rule is told stay inside, and those that change what it serves go out.
    """
    if not slots.is_ranked:
        return _wrapped(start(now, rng), wrappers)
    inner, outer = ([each for each in wrappers if each[0].unlearns == unlearns] for unlearns in (True, False))
    if not by_index:
        return InStep(_wrapped(Copies(_wrapped(start(now, rng), inner), None), outer), None)
    top, of_page = slice(None, None, slots.count), Now(0, 0)
    of_page.impressions, of_page.rounds, of_page.ahead = now.impressions[top], now.rounds[top], now.ahead[top]
    of_page.offered = now.offered
    rule = start(of_page, RunStreams(~rng.states[top]))
    return InStep(_wrapped(ByIndex(rule, _wrapped(rule, inner), now, rng), outer), None)


@helper
def _fill(share: Floats, free: Floats) -> None:
    """Scale the shares to add up to 1, with none above what is free of its item, and take them from that."""
    scale = 0.0
    for _ in range(len(share)):
        full = rest = 0.0
        for i in range(len(share)):
            is_full = scale * share[i] >= free[i]
            full, rest = full + is_full * free[i], rest + (not is_full) * share[i]
        if not (rest > 0.0 and (1.0 - full) / rest > scale):
            break
        scale = (1.0 - full) / rest
    for i in range(len(share)):
        share[i] = min(scale * share[i], free[i])
        free[i] -= share[i]


@compiled
def without_repeats(wanted: Floats, offered: Bools, in_turn: bool) -> Floats:
    """By run, slot and item. Slots that choose `in_turn` draw from their wanted shares q among the items still free:

        share_i = P(i is free) q_i / (q_i + sum over j != i of q_j P(j is free | i is free))

    This puts the mean of a denominator in its place, which is exact for equal shares and after a slot that is certain.
    Otherwise the wanted shares are a page's already, and only their numerical error is taken out.
    """
    runs, slots, items = wanted.shape
    shares, free = np.zeros(wanted.shape), np.zeros(items)
    for run in range(runs):
        for i in range(items):
            free[i] = offered[i]
        for slot in range(slots):
            q, share, total, taken = wanted[run, slot], shares[run, slot], 0.0, 0.0
            for i in range(items):
                share[i] = (q[i] + _TRACE) * offered[i]
                total, taken = total + share[i], taken + share[i] * (1.0 - free[i])
            for i in range(items if in_turn and slot else 0):
                others = (taken - share[i] * (1.0 - free[i])) * slot / max(slot - 1.0 + free[i], _TRACE)
                share[i] *= free[i] / max(total - others, share[i], _TRACE)
            _fill(share, free)
    return shares
