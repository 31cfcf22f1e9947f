"""Thompson sampling: draw each arm's rate from Beta(1 + clicks, 1 + misses) and play the highest.

    choose:  theta_i ~ Beta(1 + clicks_i, 1 + misses_i) for each arm on offer;   play argmax theta
    update:  clicks_i += 1 with probability `reward`, else misses_i += 1

A reward between 0 and 1 counts as a click with that probability (Agrawal and Goyal 2012).

To that prior a new arm may well earn 50%, so it takes nearly all the traffic until its clicks come in. With `prior=s`,
each arm starts instead from a Beta law with the arms' mean rate m as its mean, and s m as its standard deviation.
"""

import numpy as np

from replay.kernels.jit import helper, kernel
from replay.kernels.pointers import from_offset
from replay.kernels.protocol import PolicyState
from replay.kernels.rng import gamma_step, gammas, uniform
from replay.kernels.search import best
from replay.kernels.structs import Floats, Ints, Own
from replay.params import Number
from replay.policies._chance_best import among_betas, rank_chances
from replay.policies.base import PerRound, Policy, Values
from replay.policies.rule import Counts, Outlook, Rule, Setting, row_sum

_PRIOR = {
    "prior": Number(
        "an arm starts at the arms' mean rate, give or take this share of it", derived="any rate is as likely", most=1
    )
}


class Thompson(Rule):
    is_smooth = True
    knows_chance_best = has_index = True

    def begin(self, prior: float | None = None) -> None:
        self.spread = prior

    def _mean_rate(self, spread: float) -> Floats:
        """Each arm is weighted by how well its rate is known, so a well-known one counts once, however large it is.

        The arms share one click and one miss beyond their own, which keeps the mean between 0 and 1.
        """
        shown, clicks = row_sum(self.shown), row_sum(self.clicks)
        overall = (clicks + 1) / (shown + 2)
        weight = 1 / (self.shown + 1 / (overall * spread**2))
        mean = row_sum(weight * (self.clicks + self.shown / shown)) / row_sum(weight * self.shown * (1 + 2 / shown))
        return np.where((mean > 0) & (mean < 1), mean, np.minimum(overall, 0.5))

    def _posterior(self) -> tuple[Floats, Floats]:
        """The two parameters of each arm's Beta law."""
        clicks, misses = self.clicks, np.maximum(self.shown - self.clicks, 0)
        if dispersion := self.setting.dispersion:
            clicks, misses = clicks / dispersion, misses / dispersion
        if self.spread is None:
            return 1 + clicks, 1 + misses
        mean = self._mean_rate(self.spread)
        size = np.maximum((1 - mean) / (mean * self.spread**2) - 1, 1 / np.minimum(mean, 1 - mean))
        return size * mean + clicks, size * (1 - mean) + misses

    def probabilities(self) -> Floats:
        self.chance_best = among_betas(*self._posterior(), self.now.offered)
        return self.chance_best

    def page(self, slots: int) -> Floats:
        return rank_chances(*self._posterior(), self.now.offered, True, slots)

    def learn(self, counts: Counts) -> None:
        """Turning partial rewards into clicks adds a variance of sum r (1 - r), which fair coins supply here.

        Where the rewards' own variance is known, there is no need to turn them into clicks.
        """
        super().learn(counts)
        if not self.setting.dispersion and (coins := np.round(4 * (counts.clicks - counts.squares))).any():
            noise = self.rng.binomial(coins, np.full_like(self.never, 0.5)) - coins / 2
            self.clicks[:] = np.maximum(self.clicks + noise, 0)


# The same without `prior=`, compiled to play one round at a time.


class State(PolicyState):
    """A Beta(a, b) draw is X / (X + Y) for Gamma(a) and Gamma(b) draws. The last three arrays hold the pool's a's and
    then its b's, so that all are drawn in one sweep; `place` is an arm's position among the a's."""

    clicks: Floats
    misses: Floats
    place: Ints
    odds: Floats  # the draws by which a page is ranked
    shape: Floats
    step: Floats
    drawn: Floats


def start(setting: Setting, prior: None = None) -> Values:
    return dict.fromkeys(("shape", "step", "drawn"), Own(2 * len(setting.arms)))


@helper
def _set_shape(s: State, place: int, count: float) -> None:
    shape = 1.0 + max(count, 0.0)
    s.shape[place], s.step[place] = shape, gamma_step(shape)


@kernel
def regroup(s: State) -> None:
    for j in range(s.size):
        s.place[s.pool[j]] = j
        _set_shape(s, j, s.clicks[s.pool[j]])
        _set_shape(s, s.size + j, s.misses[s.pool[j]])


@kernel
def choose(s: State) -> int:
    gammas(s.rng, 2 * s.size, s.shape, s.step, s.drawn)
    x, y, top, choice = s.drawn, from_offset(s.drawn, s.size), -1.0, 0
    for j in range(s.size):
        odds = x[j] / y[j]  # theta / (1 - theta), which ranks as theta does
        choice = j if odds > top else choice
        top = odds if odds > top else top
    return int(s.pool[choice])


@kernel
def rank(s: State) -> int:
    if s.slot == 0:
        gammas(s.rng, 2 * s.size, s.shape, s.step, s.drawn)
        for j in range(s.size):
            s.odds[s.pool[j]] = s.drawn[j] / s.drawn[s.size + j]
    return best(s.odds, s.pool, s.size, s.rng)


@kernel
def update(s: State, arm: int, reward: float) -> None:
    clicked = reward > 0.0 and uniform(s.rng) < reward
    counts = s.clicks if clicked else s.misses
    counts[arm] += 1
    place, is_partly_seen = s.place[arm], s.exposure < 1.0
    if is_partly_seen:
        s.misses[arm] -= 1.0 - s.exposure
    if place < s.size and s.pool[place] == arm:  # a late reward may find its arm gone
        _set_shape(s, place if clicked else s.size + place, counts[arm])
        if is_partly_seen and clicked:
            _set_shape(s, s.size + place, s.misses[arm])


THOMPSON = Policy(
    "thompson",
    "baseline",
    "Each arm as often as it is likely to be the best.",
    Thompson,
    PerRound(State, start, choose, update, regroup, rank, lacks=("prior",)),
    params=_PRIOR,
)


class Stratified(Thompson):
    """Arms are compared within periods, so that a good day for all is not taken for a good arm.

    The model is rate(arm, period) = theta(arm) x level(period). For each period's impressions n and clicks c:

        level = (sum(c) + 1) / (sum(n theta) + 1),   at the estimates of theta so far
        exposure += w level n;   clicks += w c;   w = min(1, 2 (1 - n / sum(n)))

    Arms are then shown as often as they are likely to be the best under Beta(1 + clicks, 1 + exposure - clicks). The
    weight w is below 1 only for an arm with most of the traffic, whose clicks measure the level more than the arm.
    """

    sums = 3  # the exposure, the weighted clicks, and the plain impressions

    def learn(self, counts: Counts) -> None:
        overall = row_sum(self.clicks) / row_sum(self.shown)
        expected = row_sum(counts.shown * (self.clicks + 1) / (self.shown + 1 / overall))
        level = np.where(overall > 0, (row_sum(counts.clicks) + 1) / (expected + 1), 1)
        weight = np.minimum(1, 2 * (1 - counts.shown / (row_sum(counts.shown) + 1)))
        self.shown += weight * level * counts.shown
        self.clicks += weight * counts.clicks
        self.totals[2] += counts.shown

    def outlook(self, probabilities: Floats) -> Outlook:
        return Outlook(row_sum(self.totals[2]), self.never, self.never)


THOMPSON_STRATIFIED = Policy(
    "thompson-stratified",
    "baseline",
    "Thompson sampling that compares arms within periods, for rates that swing.",
    Stratified,
    params=_PRIOR,
)
