"""What BARBAR and its relatives share: plan pulls, draw in proportion for an epoch, then judge the arms on it alone.

An arm's rate is its reward over the pulls that it could expect at the probabilities served. Rewards from an earlier
epoch are ignored, and so are those beyond the epoch's length: of a period that overruns it, a random part is kept.

An arm that comes on offer joins the current epoch, which grows by its planned pulls. One that could expect under half
of its plan is not judged and keeps its gap; one that was never judged is planned for as a leader would be.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from replay.kernels.protocol import MAX_EPOCHS
from replay.policies.rule import Counts, Floats, Outlook, Rule, row_max, row_sum


def paper_lambda(arms: int, rounds: float, delta: float) -> float:
    return 1024 * math.log(8 * arms / delta * math.log2(max(rounds, 2)))


class Epochs(Rule):
    """The totals are those of the current epoch: the expected impressions, and the clicks."""

    from_totals = False

    def plan_first_epoch(self, planned: float) -> None:
        """Every arm starts with a gap of 1 and so many planned pulls."""
        runs, arms = shape = self.shown.shape
        self.gap, self.planned = np.ones(shape), np.full(shape, float(planned))
        self.epoch = np.zeros((runs, 1))
        """How many have ended."""
        self.heard, self.began = np.zeros((runs, 1)), self.never
        self.member, self.ever_judged = np.zeros(shape, bool), np.zeros(shape, bool)
        self.length = np.zeros((runs, 1))
        self._favoured_from = np.full(runs, -1)
        on_record = MAX_EPOCHS if self.setting.explain else 0
        self._starts, self._history = np.full((runs, on_record), -1), np.zeros((2, runs, on_record, arms))

    def next_epoch(self, rate: Floats, m: Floats) -> tuple[Floats, Floats]:
        """The new gaps and planned pulls, from the rates of epoch m. An arm that was not judged has a rate of -inf."""
        raise NotImplementedError

    def gaps(self, rate: Floats, floor: Floats | float, estimate: Floats) -> Floats:
        """max(floor, estimate) for the arms that were judged."""
        return np.where(rate > -np.inf, np.maximum(floor, estimate), np.where(self.ever_judged, self.gap, floor))

    def probabilities(self) -> Floats:
        self.began = np.minimum(self.began, self.now.impressions)
        self.member |= self.now.offered
        self.length = row_sum(self.planned * self.member)
        planned: Floats = self.planned * self.now.offered
        self._record(planned)
        return planned / row_sum(planned)

    def outlook(self, probabilities: Floats) -> Outlook:
        return Outlook(self.never, np.ceil(self.length - self.heard), self.never)

    def learn(self, counts: Counts) -> None:
        arrived = row_sum(counts.shown)
        used = np.minimum(arrived, np.ceil(self.length - self.heard)) * (counts.served_at >= self.began)
        self.clicks += self._random_part(counts, np.where(arrived > 0, used / arrived, 0))
        self.shown += used * counts.probabilities
        self.heard += used
        if (ended := (used > 0) & (self.heard >= self.length)).any():
            self._end_epoch(ended)

    def _random_part(self, counts: Counts, share: Floats) -> Floats:
        """The rewards that are left if each is kept with this chance. They are taken to be of one size."""
        if not (is_part := (share > 0) & (share < 1)).any():
            return counts.clicks * share
        number = np.where(counts.squares > 0, np.round(counts.clicks**2 / counts.squares), 0)
        kept = self.rng.binomial(number, share) / np.maximum(number, 1)
        return counts.clicks * np.where(is_part, kept, share)

    def _end_epoch(self, ended: NDArray[np.bool_]) -> None:
        pulls = self.shown * self.length / self.heard  # n_i, unless the pool changed or a defence served otherwise
        judged = ended & (pulls > 0) & (pulls >= 0.5 * self.planned)
        self.ever_judged |= judged
        self.epoch += ended
        gap, planned = self.next_epoch(np.where(judged, self.clicks / pulls, -np.inf), self.epoch)
        self.gap, self.planned = np.where(ended, gap, self.gap), np.where(ended, planned, self.planned)
        self.totals *= ~ended
        self.heard *= ~ended
        self.member &= ~ended
        self.began = np.where(ended, np.inf, self.began)

    def _record(self, planned: Floats) -> None:
        offered, time = self.now.offered, self.now.impressions[:, 0]
        favours = ((planned < row_max(planned)) & offered).any(axis=1) & (self._favoured_from < 0)
        self._favoured_from[favours] = time[favours]
        if self.setting.explain:
            runs = np.flatnonzero(self.epoch < MAX_EPOCHS)
            epochs = self.epoch[runs, 0].astype(int)
            self._starts[runs, epochs] = self.began[runs, 0]
            self._history[:, runs, epochs] = np.array([self.planned, self.gap])[:, runs] * self.member[runs]

    def report(self) -> dict[str, NDArray[Any]]:
        planned, gap = self._history
        record = {"record_start": self._starts, "record_planned": planned, "record_gap": gap}
        return {"favoured_from": self._favoured_from, "epoch": self.epoch[:, 0], **record}
