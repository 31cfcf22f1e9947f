"""Active arm elimination (Even-Dar, Mannor and Mansour 2006), and the BARBAR paper's restarting form of it.

Epoch m brings every active arm to 2^m pulls, least pulled first. Then an arm is dropped if its upper bound is under
another's lower bound, with the Hoeffding width sqrt(ln(4 K m^2 / delta) / (2 n)). `aae-restart` forgets everything at
rounds 2, 4, 8, ... When the pool changes, the arms on offer are judged again among themselves. A new arm is judged at
each doubling of its own pulls while it catches up, so a poor one is dropped early.
"""

import math
from functools import partial

import numpy as np

from replay.kernels.jit import helper, kernel
from replay.kernels.protocol import PolicyState
from replay.kernels.search import best
from replay.kernels.structs import Floats, Own
from replay.policies.base import DELTA, PerRound, Policy, Values
from replay.policies.rule import Bools, Counts, Outlook, Rule, Setting, row_max


class Aae(Rule):
    def begin(self, delta: float) -> None:
        self.delta, self.offered = delta, self.now.offered.copy()
        self.dropped, self.m = np.zeros(self.shown.shape, bool), np.zeros_like(self.never)
        """`m` is the last epoch that ended."""
        self.shown_before = self.shown.copy()

    def probabilities(self) -> Floats:
        if (self.offered != self.now.offered).any():
            self.offered = self.now.offered.copy()
            self._take_back(np.True_)
        m = np.floor(np.log2(-row_max(np.where(self.offered & ~self.dropped, -self.shown, -np.inf))))
        if (ended := m > self.m).any():
            pulls = np.where(self.shown_before < 2**m, 2**m, self.shown)  # as they stood when the epoch ended
            width = np.sqrt(np.log(4 * len(self.offered) * m**2 / self.delta) / (2 * pulls))
            mean = self.clicks / self.shown
            bar = row_max(np.where(self.offered & ~self.dropped, mean - width, -np.inf))
            self.dropped |= ended & (mean + width < bar)
            self.m = np.where(ended, m, self.m)
        self.shown_before = self.shown.copy()
        return self.highest(np.where(self.dropped, -np.inf, -self.shown))

    def _take_back(self, runs: Bools | np.bool_) -> None:
        self.dropped &= ~runs
        self.m *= ~runs

    def set_totals(self, totals: Floats) -> None:
        self._take_back((totals != self.totals).any(axis=(0, 2))[:, None])
        super().set_totals(totals)


class AaeRestart(Aae):
    from_totals = False

    def begin(self, delta: float) -> None:
        super().begin(delta)
        self.began = np.zeros_like(self.never)

    def probabilities(self) -> Floats:
        began = 2 ** np.floor(np.log2(self.now.impressions + 1)) - 1
        self.set_totals(self.totals * (began == self.began))
        self.began = began
        return super().probabilities()

    def learn(self, counts: Counts) -> None:
        self.totals += np.array([counts.shown, counts.clicks]) * (counts.served_at >= self.began)

    def outlook(self, probabilities: Floats) -> Outlook:
        return super().outlook(probabilities)._replace(until=2 * self.began + 1)


# The same, compiled to play one round at a time.


class State(PolicyState):
    delta: float
    m: int
    restart: int  # the round at which to start afresh
    pulls: Floats
    clicks: Floats
    lower: Floats
    upper: Floats
    need: Floats  # -pulls, or -inf once dropped


def start(setting: Setting, delta: float, restart: int = 2**62) -> Values:
    return {"delta": delta, "m": 1, "restart": restart, "upper": Own(len(setting.arms), 1)}


@helper
def _set_bounds(s: State, arm: int) -> None:
    mean, width = s.clicks[arm] / s.pulls[arm], math.sqrt(math.log(4 * s.arms * s.m**2 / s.delta) / (2 * s.pulls[arm]))
    s.lower[arm], s.upper[arm] = mean - width, mean + width


@helper
def _drop_beaten(s: State) -> None:
    bar = -math.inf
    for j in range(s.size):
        if s.need[s.pool[j]] > -math.inf:
            bar = max(bar, s.lower[s.pool[j]])
    for j in range(s.size):
        if s.upper[s.pool[j]] < bar:
            s.need[s.pool[j]] = -math.inf


@kernel
def regroup(s: State) -> None:
    for j in range(s.size):
        s.need[s.pool[j]] = -s.pulls[s.pool[j]]
    _drop_beaten(s)


@kernel
def choose(s: State) -> int:
    if s.round + 1 >= s.restart:
        s.restart, s.m = 2 * s.restart, 1
        for i in range(s.arms):
            s.pulls[i], s.clicks[i], s.need[i], s.lower[i], s.upper[i] = 0.0, 0.0, 0.0, 0.0, 1.0
    s.ticket = s.restart
    return best(s.need, s.pool, s.size, s.rng)


@kernel
def update(s: State, arm: int, reward: float) -> None:
    if s.ticket != s.restart:
        return
    s.pulls[arm] += 1
    s.clicks[arm] += reward
    s.need[arm] -= 1
    goal, pulls = 1 << s.m, int(s.pulls[arm])
    if pulls & (pulls - 1) == 0:  # the arm may not be on offer when the epoch ends
        _set_bounds(s, arm)
        if 2 * pulls < goal:
            _drop_beaten(s)
    if pulls < goal:
        return
    for j in range(s.size):
        if s.need[s.pool[j]] > -goal:
            return
    for j in range(s.size):
        if s.need[s.pool[j]] > -math.inf:
            _set_bounds(s, s.pool[j])
    _drop_beaten(s)
    s.m += 1


AAE = Policy(
    "aae",
    "baseline",
    "Drops an arm for good once it is clearly worse.",
    Aae,
    PerRound(State, start, choose, update, regroup),
    params={"delta": DELTA},
)
AAE_RESTART = Policy(
    "aae-restart",
    "paper",
    "AAE afresh at every doubling, for fraud that comes early only.",
    AaeRestart,
    PerRound(State, partial(start, restart=2), choose, update, regroup),
    params={"delta": DELTA},
)
