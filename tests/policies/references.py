"""Slow, plain versions of the policies, written from their formulas and sharing no code with the kernels.

Each takes a `Bandit` and plays it to the end. Those with a `runs` axis play all runs at once.
"""

import math
from functools import partial
from itertools import count

import numpy as np
from scipy.special import betainc, rel_entr

DELTA = 0.05


class Bandit:
    """Bernoulli arms. In the first `budget` rounds the worst arm pays 1 and the others 0."""

    def __init__(self, rates, rounds, budget, rng, runs=1):
        self.rates, self.rounds, self.budget, self.rng = np.array(rates), rounds, budget, rng
        self.arms, self.played, self.pulls = len(rates), 0, np.zeros((runs, len(rates)))

    @property
    def over(self):
        return self.played >= self.rounds

    def _rewards(self, arms, rounds):
        honest = self.rng.random(len(arms)) < self.rates[arms]
        return np.where(rounds < self.budget, arms == self.rates.argmin(), honest).astype(float)

    def step(self, arms):
        """One round of every run. Gives the choices and the rewards, by run and arm."""
        chosen = np.eye(self.arms)[arms]
        rewards = self._rewards(arms, self.played)
        self.pulls += chosen
        self.played += 1
        return chosen, chosen * rewards[:, None]

    def series(self, arms):
        """Many rounds of one run. Gives each arm's total reward."""
        arms = np.asarray(arms[: self.rounds - self.played])
        rewards = self._rewards(arms, self.played + np.arange(len(arms)))
        self.pulls += np.bincount(arms, minlength=self.arms)
        self.played += len(arms)
        return np.bincount(arms, rewards, self.arms)

    def epoch(self, planned):
        """Each arm's reward over its planned pulls."""
        length = min(math.ceil(planned.sum()), self.rounds)
        return self.series(self.rng.choice(self.arms, length, p=planned / planned.sum())) / np.maximum(planned, 1e-9)

    def argmax(self, scores):
        tied = scores == scores.max(axis=-1, keepdims=True)
        return (tied * (1 + self.rng.random(scores.shape))).argmax(axis=-1)

    def draw(self, chances):
        return (chances / self.rng.exponential(size=chances.shape)).argmax(axis=-1)

    def epochs(self):
        for m in count(1):
            if self.over:
                return
            yield m


def _by_index(bandit, index):
    clicks = np.zeros_like(bandit.pulls)
    while not bandit.over:
        clicks += bandit.step(bandit.argmax(index(clicks, bandit.pulls, max(bandit.played, 1))))[1]


def _untried_first(index):
    def scores(clicks, pulls, t):
        tried = np.maximum(pulls, 1)
        return np.where(pulls > 0, index(clicks / tried, tried, t), np.inf)

    return scores


def ucb1(bandit):
    _by_index(bandit, _untried_first(lambda mean, n, t: mean + np.sqrt(2 * np.log(t) / n)))


def thompson(bandit):
    _by_index(bandit, lambda clicks, pulls, _t: bandit.rng.beta(1 + clicks, 1 + pulls - clicks))


def thompson_defended(bandit, floor=0, burn_in=0, lock=None, half_life=math.inf):
    clicks, misses = np.zeros((2, *bandit.pulls.shape))
    runs, locked, grid = len(clicks), np.full(len(clicks), -1), np.linspace(0, 1, 121)
    while not bandit.over:
        if lock and bandit.played >= max(burn_in, 1) and (free := locked < 0).any():
            cdf = betainc(1 + clicks[free, :, None], 1 + misses[free, :, None], grid)
            middle = np.maximum(cdf[..., 1:] + cdf[..., :-1], 1e-300) / 2
            chance = (np.diff(cdf) / middle * middle.prod(axis=1, keepdims=True)).sum(axis=2)
            locked[free] = np.where(chance.max(axis=1) >= lock, chance.argmax(axis=1), -1)
        at_random = (bandit.played < burn_in) | (bandit.rng.random(runs) < floor * bandit.arms)
        drawn = bandit.rng.beta(1 + clicks, 1 + misses).argmax(axis=1)
        arms = np.where(at_random, bandit.rng.integers(bandit.arms, size=runs), drawn)
        chosen, rewards = bandit.step(np.where(locked >= 0, locked, arms))
        kept = 0.5 ** (1 / half_life)
        clicks, misses = kept * clicks + rewards, kept * misses + chosen - rewards


def ab_test(bandit):
    clicks = 0
    while bandit.played < bandit.rounds / 5:
        clicks += bandit.step(bandit.rng.integers(bandit.arms, size=len(bandit.pulls)))[1]
    winner = bandit.argmax(clicks / bandit.pulls)
    while not bandit.over:
        bandit.step(winner)


def growthbook(bandit, every):
    shares, days = np.ones(bandit.arms), []
    for _ in bandit.epochs():
        before = bandit.pulls[0].copy()
        clicks = bandit.series(bandit.rng.choice(bandit.arms, every, p=shares / shares.sum()))
        n = bandit.pulls[0] - before
        m = clicks / np.maximum(n, 1)
        days.append((n > 0, m, m * (1 - m) / np.maximum(n - 1, 1)))
        shown, means, variances = np.sum(days, axis=0)
        if bandit.pulls.min() >= 100:
            mean, sd = np.where(variances > 0, [means, np.sqrt(variances)] / shown, [[0], [100]])
            wins = np.bincount(bandit.rng.normal(mean, sd, (2000, bandit.arms)).argmax(axis=1), minlength=bandit.arms)
            shares = 0.01 + (1 - 0.01 * bandit.arms) * wins / 2000


def epsilon_greedy(bandit):
    greedy = _untried_first(lambda mean, _n, _t: mean)
    _by_index(bandit, lambda *seen: np.where(bandit.rng.random((len(bandit.pulls), 1)) < 0.1, 0, greedy(*seen)))


def kl_ucb(bandit):
    def bisect(mean, n, t):
        low, high = mean, np.ones_like(mean)
        for _ in range(16):
            q = (low + high) / 2
            within = n * (rel_entr(mean, q) + rel_entr(1 - mean, 1 - q)) <= np.log(t)
            low, high = np.where(within, q, low), np.where(within, high, q)
        return low

    _by_index(bandit, _untried_first(bisect))


def exp3(bandit):
    arms, weights = bandit.arms, np.ones_like(bandit.pulls)
    gamma = math.sqrt(arms * math.log(arms) / ((math.e - 1) * bandit.rounds))
    while not bandit.over:
        chances = (1 - gamma) * weights / weights.sum(axis=1, keepdims=True) + gamma / arms
        weights *= np.exp(gamma * bandit.step(bandit.draw(chances))[1] / (chances * arms))


def _tsallis(bandit, first_eta, baseline):
    losses = np.zeros_like(bandit.pulls)
    while not bandit.over:
        eta = first_eta / math.sqrt(bandit.played + 1)
        x = losses.min(axis=1, keepdims=True) - 2 / eta
        for _ in range(8):
            w = 4 / (eta * (losses - x)) ** 2
            x -= (w.sum(axis=1, keepdims=True) - 1) / (eta * (w**1.5).sum(axis=1, keepdims=True))
        chosen, rewards = bandit.step(bandit.draw(w))
        b = np.where(w >= eta**2, baseline, 0)
        losses += b + chosen * (1 - rewards - b) / w


def tsallis_inf(bandit):
    _tsallis(bandit, 4, 0.5)


def tsallis_ctr(bandit):
    _tsallis(bandit, 1 / math.sqrt(bandit.rates.mean()), 1 - bandit.rates.mean())


def barbar(bandit, lam, unit=1, cap=math.inf):
    gaps = np.ones(bandit.arms)
    for m in bandit.epochs():
        r = bandit.epoch(lam / (unit * gaps**2)) / unit
        gaps = np.clip((r - gaps / 16).max() - r, 2.0**-m, cap)


def barbar_ctr(bandit):
    barbar(bandit, 16, unit=bandit.rates.mean(), cap=1)


def barbar_known_gap(bandit, gap, lam):
    winner = None
    for m in bandit.epochs():
        planned = np.full(bandit.arms, lam / gap**2)
        if winner is not None:
            planned[winner] = max(4**m, planned[winner])
        winner = bandit.argmax(bandit.epoch(planned))


def barbar_known_best(bandit, best, lam):
    gaps = np.ones(bandit.arms)
    for m in bandit.epochs():
        gaps = np.maximum(np.maximum(2.0**-m, best - bandit.epoch(lam / gaps**2)), gaps / 2)


def cbarbar(bandit):
    gaps, leader = np.ones(bandit.arms), bandit.rng.integers(bandit.arms)
    for m in bandit.epochs():
        planned = 12 / gaps**2
        planned[leader] += 12 * 2 ** (m - 1)
        u = bandit.epoch(planned)
        lower = u - gaps / 16
        leader = bandit.argmax(lower)
        gaps = np.maximum(np.maximum(2 ** (-m / 2), (u + gaps / 16).max() - lower), gaps / 2)


def aae(bandit, until=math.inf):
    active, clicks, pulls = np.arange(bandit.arms), np.zeros(bandit.arms), 0
    for m in bandit.epochs():
        if bandit.played >= until:
            return
        turns = bandit.rng.permuted(np.tile(active, (2**m - pulls, 1)), axis=1).ravel()
        clicks += bandit.series(turns[: int(min(until - bandit.played, len(turns)))])
        pulls = 2**m
        means, width = clicks[active] / pulls, math.sqrt(math.log(4 * bandit.arms * m**2 / DELTA) / (2 * pulls))
        active = active[means + width >= (means - width).max()]


def aae_restart(bandit):
    for m in bandit.epochs():
        aae(bandit, until=2**m - 1)


def aae_known_c(bandit, c):
    beta = DELTA / (2 * bandit.arms * math.log2(bandit.rounds))
    active, leader = np.ones(bandit.arms, bool), None
    for m in bandit.epochs():
        planned = active * 16 * math.log(4 / beta) * 4.0**m
        padding = max(0, 4 * c * 2**m - planned.sum())
        planned += padding / bandit.arms if leader is None else padding * np.eye(bandit.arms)[leader]
        r = np.where(active, bandit.epoch(planned), -np.inf)
        leader, active = bandit.argmax(r), r >= r.max() - 2 * 2.0**-m


def aae_race(bandit):
    arms, rounds, rng = bandit.arms, bandit.rounds, bandit.rng
    layers, g = math.ceil(math.log2(rounds)), math.log(4 * arms * rounds * math.log(rounds) / DELTA)
    active = [set(range(arms)) for _ in range(layers)]
    pulls, clicks = [[0] * arms for _ in range(layers)], [[0] * arms for _ in range(layers)]
    rewards = rng.random((rounds, arms)) < bandit.rates
    rewards[: bandit.budget] = np.arange(arms) == bandit.rates.argmin()
    draws = zip(rng.geometric(0.5, rounds).tolist(), rng.random((rounds, arms)).tolist(), rewards.tolist(), strict=True)
    for drawn, luck, reward in draws:
        layer = drawn - 1 if drawn <= layers else 0
        if not active[layer]:
            bandit.pulls[0, min(next(slower for slower in active[layer:] if slower), key=luck.__getitem__)] += 1
            continue
        n, total = pulls[layer], clicks[layer]
        arm = min((n[i], luck[i], i) for i in active[layer])[2]
        bandit.pulls[0, arm] += 1
        n[arm] += 1
        total[arm] += reward[arm]
        bounds = {i: (total[i] / n[i], math.sqrt(g / n[i]) + g / n[i]) for i in active[layer] if n[i]}
        bar = max(mean - width for mean, width in bounds.values())
        if beaten := {i for i, (mean, width) in bounds.items() if mean + width < bar}:
            for faster in active[: layer + 1]:
                faster -= beaten


# What each is compared on: the policy as typed, then its reference, the rates, the rounds and perhaps the runs.
WIDE, CLICKS = (0.9, 0.55, 0.1), (0.16, 0.1, 0.04)

ALL_RUNS_AT_ONCE = {
    "ucb1": (ucb1, WIDE, 1000),
    "thompson": (thompson, CLICKS, 1000),
    "epsilon-greedy": (epsilon_greedy, WIDE, 1000),
    "kl-ucb": (kl_ucb, WIDE, 400),
    "exp3": (exp3, WIDE, 1000),
    "tsallis-inf": (tsallis_inf, WIDE, 1000),
    "tsallis-ctr": (tsallis_ctr, CLICKS, 1500),
    "thompson:floor=0.05,half_life=300": (partial(thompson_defended, floor=0.05, half_life=300), CLICKS, 1000),
    "thompson:burn_in=30,lock=0.9": (partial(thompson_defended, burn_in=30, lock=0.9), WIDE, 200),
    "ab-test": (ab_test, CLICKS, 1000),
}
RUN_BY_RUN = {
    "barbar:lam=50": (partial(barbar, lam=50), WIDE, 20_000, 150),
    "barbar-ctr": (barbar_ctr, CLICKS, 20_000, 150),
    "barbar-known-gap:gap=0.35,lam=20": (partial(barbar_known_gap, gap=0.35, lam=20), WIDE, 20_000, 150),
    "barbar-known-best:best=0.9,lam=50": (partial(barbar_known_best, best=0.9, lam=50), WIDE, 20_000, 150),
    "cbarbar": (cbarbar, WIDE, 20_000, 150),
    "aae": (aae, WIDE, 5_000, 150),
    "aae-restart": (aae_restart, WIDE, 5_000, 60),
    "aae-known-c:c=1000": (partial(aae_known_c, c=1000), WIDE, 80_000, 40),
    "aae-race": (aae_race, (0.95, 0.3, 0.05), 10_000, 10),
    "growthbook:every=400": (partial(growthbook, every=400), CLICKS, 4000, 150),
}
