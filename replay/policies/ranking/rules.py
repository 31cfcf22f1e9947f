"""The two ways in which a rule fills a page: by its index, or as one copy for each slot."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from replay.kernels.draws import RunStreams
from replay.policies.defences.base import Wrapper
from replay.policies.ranking.shares import without_repeats
from replay.policies.rule import Counts, Floats, Now, Outlook, Rule, Setting, row_sum

Wrappers = Sequence[tuple[type[Wrapper], Any]]


def _by_slot(rows: Floats, setting: Setting) -> Floats:
    return rows.reshape(-1, setting.slots, rows.shape[1])


def _for_each_slot(outlook: Iterable[Floats], setting: Setting) -> Outlook:
    return Outlook(*(np.repeat(part, setting.slots, axis=0) for part in outlook))


class ByIndex(Rule):
    """One rule learns from the whole page, and counts an impression as its slot's effect. Slot s gets its s-th choice.

    `defended` is that rule inside the defences that change what it is told.
    """

    def __init__(self, rule: Rule, defended: Rule, now: Now, rng: RunStreams) -> None:
        super().__init__(rule.setting, now, rng)
        self.rule, self.defended = rule, defended
        self.longest_step = defended.longest_step

    def _exposure(self, shown: Floats) -> Floats:
        return np.asarray(np.array(self.setting.effects) @ _by_slot(shown, self.setting))

    def probabilities(self) -> Floats:
        return without_repeats(self.rule.page(self.setting.slots), self.now.offered, False).reshape(self.shown.shape)

    def learn(self, counts: Counts) -> None:
        super().learn(counts)
        clicks, squares = (_by_slot(sums, self.setting).sum(axis=1) for sums in (counts.clicks, counts.squares))
        exposure, served = (
            self._exposure(counts.shown),
            self._exposure(counts.probabilities) / sum(self.setting.effects),
        )
        served_at = _by_slot(counts.served_at, self.setting).max(axis=1)
        self.defended.learn(Counts(exposure, clicks, squares, served, served_at))

    def outlook(self, probabilities: Floats) -> Outlook:
        return _for_each_slot(self.defended.outlook(self._exposure(probabilities)), self.setting)

    def report(self) -> dict[str, NDArray[Any]]:
        return {name: np.repeat(by_run, self.setting.slots, axis=0) for name, by_run in self.defended.report().items()}


class Copies(Wrapper):
    """Each slot has a copy of the rule, which learns from that slot and chooses among the items not yet placed."""

    def probabilities(self) -> Floats:
        wanted = np.ascontiguousarray(_by_slot(self.inner.probabilities(), self.setting))
        return without_repeats(wanted, self.now.offered, True).reshape(self.shown.shape)

    def learn(self, counts: Counts) -> None:
        self.inner.learn(counts if self.inner.from_totals else self._while_free(counts))

    def _while_free(self, counts: Counts) -> Counts:
        """A rule that weights by its probabilities would credit an item for the pages on which it was taken already,
        and end up wanting only that one. So on those pages the item counts as earning the slot's mean."""
        served = _by_slot(counts.probabilities, self.setting)
        free = np.maximum(1 - (served.cumsum(axis=1) - served).reshape(counts.shown.shape), counts.probabilities)
        if_free = counts.probabilities / np.maximum(free, 1e-300)
        missed, total = if_free - counts.probabilities, np.maximum(row_sum(if_free), 1e-300)
        shown, clicks, squares = ((sums + missed * row_sum(sums)) / total for sums in counts[:3])
        return Counts(shown, clicks, squares, if_free / total, counts.served_at)


class InStep(Wrapper):
    """Outside all defences: the slots of a page are updated together."""

    def outlook(self, probabilities: Floats) -> Outlook:
        soonest = (_by_slot(part, self.setting).min(axis=1) for part in self.inner.outlook(probabilities))
        return _for_each_slot(soonest, self.setting)

    def served(self, probabilities: Floats) -> Floats:
        return self.inner.served(probabilities)


def _wrapped(rule: Rule, wrappers: Wrappers, *, unlearning: bool) -> Rule:
    for wrapper, value in wrappers:
        rule = wrapper(rule, value) if wrapper.unlearns == unlearning else rule
    return rule


def ranking(
    start: Callable[[Now, RunStreams], Rule],
    by_index: bool,
    wrappers: Wrappers,
    setting: Setting,
    now: Now,
    rng: RunStreams,
) -> Rule:
    """The rule that `start` makes, as one that fills pages. Defences that change what it serves go outside."""
    if by_index:
        top, of_page = slice(None, None, setting.slots), Now(0, 0)
        of_page.impressions, of_page.rounds, of_page.ahead = now.impressions[top], now.rounds[top], now.ahead[top]
        of_page.offered = now.offered
        rule = start(of_page, RunStreams(~rng.states[top]))
        rule = ByIndex(rule, _wrapped(rule, wrappers, unlearning=True), now, rng)
    else:
        rule = Copies(_wrapped(start(now, rng), wrappers, unlearning=True), None)
    return InStep(_wrapped(rule, wrappers, unlearning=False), None)
