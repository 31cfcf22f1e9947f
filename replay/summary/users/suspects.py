"""Users whose clicks chance cannot explain. They are outliers, which is no proof of fraud.

*Favouring an arm*: given a user's clicks and views, the clicks on one arm follow Fisher's noncentral hypergeometric
law, whatever the user's keenness. *Far outside the rest*, where users keep one arm: a user's clicks are beta-binomial,
with the spread of rates that the other users show. In both, the odds of a click must also be well off those expected.

The level is shared over all users in proportion to 1 / (rank by rows), which is a weighted Bonferroni correction.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, bdtrc, betaln, logit

from replay.summary.rows import Floats, Ints, Table
from replay.summary.users.shortlist import Shortlist
from replay.summary.users.tables import Tables

Kind = Literal["favours-arm", "outlier", "floods-arm"]

LEVEL = 0.05
"""The significance level, which all users share."""
_ALONE = 0.02
"""Bots come in numbers. Where fewer than `_A_BOTNET` stand out on an arm, the level is multiplied by this, since a few
honest users are keener than any fitted law allows."""
_FLOOD_LEVEL = 0.003
_ODDS = 3.0
"""How many times the expected odds a suspect's are at least, so that a heavy user's mild taste does not count."""
_FEWEST_HITS, _FEWEST_ROWS = 3, 10
"""To be tested for favouring an arm, and as an outlier."""
_LEAST_CORRELATION = 0.01
_A_BOTNET = 3
_NEARLY_ALL, _PROVISIONAL = 0.8, 0.01
"""The first fit leaves out users who click on a larger share of their rows, and the second those with a smaller
p-value, so that many bots cannot hide one another. Later fits leave out only the suspects."""
_REFITS, _MOST_WEIGHT = 5, 20
_RANKED_ROWS, _TESTED_ROWS, _CANDIDATES = 4096, 100_000, 100_000

_CANDIDATE = np.dtype(
    [("key", "u8"), ("arm", "i8")]
    + [(name, "f8") for name in ("rows", "hits", "reward", "arm_rows", "arm_hits", "arm_reward", "arms", "others")]
)


@dataclass(frozen=True)
class Suspect:
    key: int
    kind: Kind
    arm: int
    rows: int
    reward: float
    arm_rows: int
    arm_reward: float


def _log_choose(n: Any, k: Any) -> Any:
    return -np.log1p(n) - betaln(n - k + 1, k + 1)


def _log_odds(hits: Any, rows: Any) -> Any:
    return np.log((hits + 0.5) / (rows - hits + 0.5))


def _log_hypergeometric(c: Table, hits: Any) -> Any:
    """The chance of so many hits on the arm, if the user's hits fell on any of their rows alike."""
    elsewhere = _log_choose(c["rows"] - c["arm_rows"], c["hits"] - hits)
    return _log_choose(c["arm_rows"], hits) + elsewhere - _log_choose(c["rows"], c["hits"])


def _log_beta_binomial(hits: Any, rows: Any, a: Any, b: Any) -> Any:
    return _log_choose(rows, hits) + betaln(hits + a, rows - hits + b) - betaln(a, b)


def _thinned(candidates: Table) -> Table:
    """With the counts of enormous users scaled down, which bounds the work and only raises their p-values."""
    thinned, factor = candidates.copy(), np.minimum(1, _TESTED_ROWS / candidates["rows"])
    rows, hits = (np.floor(factor * (candidates[name] - candidates[f"arm_{name}"])) for name in ("rows", "hits"))
    thinned["arm_rows"], thinned["arm_hits"] = (np.floor(factor * candidates[f"arm_{n}"]) for n in ("rows", "hits"))
    thinned["rows"], thinned["hits"] = thinned["arm_rows"] + rows, thinned["arm_hits"] + hits
    return thinned


def _under(log_level: Floats, log_mass: Floats, log_tail: Callable[[int], float]) -> NDArray[np.bool_]:
    """Whose p-value is under the level. No tail is under `log_mass`, so only a few need summing."""
    passed = log_mass < log_level
    passed[passed] = [log_tail(index) < log_level[index] for index in np.flatnonzero(passed).tolist()]
    return passed


def _rate_moments(arm: Any, rows: Any, hits: Any, arms: int) -> Floats:
    """By arm, over users with two rows or more: sums of a weight, and of estimates of the rate and of its square."""
    weight, rate = np.minimum(rows - 1, _MOST_WEIGHT), hits / rows
    terms = weight, weight * rate, weight * rate * (hits - 1) / np.maximum(rows - 1, 1)
    return np.array([np.bincount(arm, term, arms) for term in terms], np.float64)


def _fit_beta(moments: Floats, most_shape: float) -> tuple[Floats, Floats]:
    """Each arm's Beta law of users' rates, by moments. The correlation of one user's clicks is the same on all arms, or
    grows with their rates as it does when keenness multiplies them, or lies between: whichever fits best."""
    weight, first, second = np.maximum(moments, 0)
    overall = (first.sum() + 0.5) / (weight.sum() + 1)
    mean = (first + 1) / (weight + 1 / overall)
    of_a_click, excess = weight * mean * (1 - mean), second - weight * mean**2
    shapes = (mean / (1 - mean)) ** np.array([[0], [0.5], [1]])
    fits = shapes * excess.sum() / np.maximum(shapes @ of_a_click, 1e-300)[:, None]
    misfit = np.square(excess - fits * of_a_click) @ (1 / np.maximum(of_a_click, 1e-12))
    size = np.minimum(1 / np.clip(fits[misfit.argmin()], _LEAST_CORRELATION, 0.99) - 1, most_shape / mean)
    return mean * size, (1 - mean) * size


def _log_levels(level: float, by_rows: Ints, rows: Floats) -> Floats:
    """Each candidate's share of the level. `by_rows` counts the users who are tested, by their rows."""
    rank = np.maximum(np.cumsum(by_rows[::-1])[::-1], 1)
    total = max(float(np.sum(by_rows / rank)), 1)
    return np.asarray(np.log(level / total / rank[np.minimum(rows, _RANKED_ROWS).astype(int)]))


def _histogram(rows: Any) -> Ints:
    return np.bincount(np.minimum(rows, _RANKED_ROWS).astype(int), minlength=_RANKED_ROWS + 1)


def _candidates(users: Table, cells: Table) -> Table:
    found, owners = np.zeros(len(cells), _CANDIDATE), users[cells["user"]]
    found["key"], found["arm"] = owners["key"], cells["arm"]
    for name in ("rows", "hits", "reward"):
        found[name], found[f"arm_{name}"] = owners[name], cells[name]
    return found


class FavourSearch:
    """For users who favour an arm."""

    def __init__(self, rate: Floats) -> None:
        self._rate, self._by_rows, self._candidates = rate, np.zeros(_RANKED_ROWS + 1, np.int64), Shortlist(_CANDIDATES)

    def add(self, part: Tables) -> None:
        users, rows = part.users, np.ascontiguousarray(part.users["rows"])
        click_enough = np.flatnonzero(users["hits"] >= _FEWEST_HITS)
        self._by_rows += _histogram(rows[click_enough])
        their = part.cells_of(click_enough)
        tested = their[(their["hits"] >= _FEWEST_HITS) & (their["rows"] < rows[their["user"]])]
        found = _candidates(users, tested)
        due = np.bincount(their["user"], their["rows"] * self._rate[their["arm"]])[tested["user"]]
        found["arms"] = np.bincount(their["user"], their["rows"] >= _FEWEST_HITS)[tested["user"]]
        found["others"] = (due - tested["rows"] * self._rate[tested["arm"]]) / (found["rows"] - tested["rows"])
        self._candidates.add(found, -_log_hypergeometric(found, found["arm_hits"]) + np.log(LEVEL))

    def result(self, hit_rate: Floats, level: float) -> Table:
        """The expected odds ratio is that of the arms' rates scaled to the user's keenness, and 1 at least, so that it
        covers keenness that multiplies rates, multiplies odds or adds to rates."""
        found = self._candidates.items
        c, overall = _thinned(found), float(hit_rate.sum() / max(self._rate.sum(), 1e-300))
        own, others = hit_rate[c["arm"]], np.maximum(c["others"] * overall, 1e-12)
        keenness = np.maximum(c["hits"] / (c["arm_rows"] * own + (c["rows"] - c["arm_rows"]) * others), 1)
        log_ratio = np.maximum(logit(np.minimum(keenness * own, 0.99)) - logit(np.minimum(keenness * others, 0.99)), 0)
        seen = _log_odds(c["arm_hits"], c["arm_rows"]) - _log_odds(c["hits"] - c["arm_hits"], c["rows"] - c["arm_rows"])

        def log_tail(index: int) -> float:
            one: Any = c[index]
            hits = np.arange(max(0, one["hits"] - one["rows"] + one["arm_rows"]), min(one["hits"], one["arm_rows"]) + 1)
            mass = _log_hypergeometric(one, hits) + log_ratio[index] * hits
            return float(np.logaddexp.reduce(mass[hits >= one["arm_hits"]]) - np.logaddexp.reduce(mass))

        levels = _log_levels(level, self._by_rows, found["rows"])
        mass = np.where(seen >= log_ratio + np.log(_ODDS), _log_hypergeometric(c, c["arm_hits"]), 0)
        passed = _under(levels - np.log(found["arms"]), mass, log_tail)
        # Once several favour one arm, that arm is tested at the level that all arms share.
        promoted = np.bincount(found["arm"][passed], minlength=len(hit_rate)) >= _A_BOTNET
        passed = _under(levels + np.log(_ALONE / found["arms"]), mass, log_tail)
        passed |= _under(levels - np.log(max(promoted.sum(), 1)), np.where(promoted[found["arm"]], mass, 0), log_tail)
        return np.asarray(found[passed][np.argsort(mass[passed], kind="stable")])


class OutlierSearch:
    """For cells (a user's rows on one arm) whose clicks are far outside those of the other cells.

    The Beta law of their rates has a first shape of `most_shape` at most, so they are taken to vary at least so much.
    """

    def __init__(self, arms: int, *, two_sided: bool, most_shape: float = np.inf) -> None:
        self._arms, self._two_sided, self._most_shape = arms, two_sided, most_shape
        self._by_rows, self._moments = np.zeros(_RANKED_ROWS + 1, np.int64), np.zeros((3, arms))
        self.candidates = Shortlist(_CANDIDATES)

    def add(self, users: Table, cells: Table) -> None:
        self._moments += _rate_moments(cells["arm"], cells["rows"], cells["hits"], self._arms)
        found = _candidates(users, cells[cells["rows"] >= _FEWEST_ROWS])
        self._by_rows += _histogram(found["arm_rows"])
        self.candidates.add(found, found["arm_rows"])

    def floods(self, part: Tables) -> Table:
        """The cells that hold an arm's rate down: beyond chance, their odds of seeing it are over `_ODDS` times
        everyone's, and their rate on it is under 1 / `_ODDS` of everyone's. Both tests are binomial."""
        cells, share = self.candidates.items, part.sums.by_arm["capped_rows"] / part.sums.by_arm["capped_rows"].sum()
        rows, arm_rows, hits = (cells[name].astype(np.int64) for name in ("rows", "arm_rows", "arm_hits"))
        raised = _ODDS * share / (1 + (_ODDS - 1) * share)
        seen = bdtrc(arm_rows - 1, rows, raised[cells["arm"]])
        clicked = bdtr(hits, arm_rows, part.hit_rate[cells["arm"]] / _ODDS)
        return np.asarray(cells[(seen * len(cells) < _FLOOD_LEVEL) & (clicked < _FLOOD_LEVEL)])

    def result(self, level: float) -> Table:
        found = self.candidates.items
        c = _thinned(found)

        def test(left_out: NDArray[np.bool_], levels: Floats) -> NDArray[np.bool_]:
            out = found[left_out]
            theirs = _rate_moments(out["arm"], out["arm_rows"], out["arm_hits"], self._arms)
            a, b = (shape[c["arm"]] for shape in _fit_beta(self._moments - theirs, self._most_shape))
            off = _log_odds(c["arm_hits"], c["arm_rows"]) - np.log(a / b)

            def log_tail(index: int) -> float:
                hits, rows = c["arm_hits"][index], c["arm_rows"][index]
                tail = np.arange(hits, rows + 1) if off[index] > 0 else np.arange(hits + 1)
                return float(np.logaddexp.reduce(_log_beta_binomial(tail, rows, a[index], b[index])))

            far = (np.abs(off) if self._two_sided else off) >= np.log(_ODDS)
            mass = np.where(far, _log_beta_binomial(c["arm_hits"], c["arm_rows"], a, b), 0)
            return _under(levels, mass, log_tail)

        levels = _log_levels(level / (1 + self._two_sided), self._by_rows, found["arm_rows"])
        passed = test(found["arm_hits"] > _NEARLY_ALL * found["arm_rows"], np.maximum(levels, np.log(_PROVISIONAL)))
        for _ in range(_REFITS):
            passed = test(passed, levels)
        in_numbers = np.bincount(found["arm"][passed], minlength=self._arms)[found["arm"]] >= _A_BOTNET
        return np.asarray(found[test(passed, levels + np.log(np.where(in_numbers, 1, _ALONE)))])


def listed(tests: dict[Kind, Table]) -> list[Suspect]:
    """Each once, under the first test and arm that found it. The heaviest come first."""
    suspects: dict[int, Suspect] = {}
    for kind, found in tests.items():
        for key, arm, rows, _, reward, arm_rows, _, arm_reward, *_ in found.tolist():
            suspects.setdefault(key, Suspect(key, kind, arm, int(rows), reward, int(arm_rows), arm_reward))
    return sorted(suspects.values(), key=lambda suspect: (-suspect.rows, suspect.key))


class SuspectSearch:
    def __init__(self, rate: Floats) -> None:
        self._favouring, self._outliers = FavourSearch(rate), OutlierSearch(len(rate), two_sided=True)

    def add(self, part: Tables) -> None:
        self._favouring.add(part)
        users, cells, latest = part.users, part.cells, np.ascontiguousarray(part.users["last_cell"])
        may_keep_arm = latest[(users["rows"] > 1) & (latest == users["newest_cell"])]
        self._outliers.add(users, np.take(cells, may_keep_arm[cells["older"][may_keep_arm] < 0]))

    def result(self, last: Tables, *, keep_arms: bool) -> list[Suspect]:
        tests: dict[Kind, Table] = {"favours-arm": self._favouring.result(last.hit_rate, LEVEL / (1 + keep_arms))}
        if keep_arms:
            tests["outlier"] = self._outliers.result(LEVEL / 2)
        else:
            tests["floods-arm"] = self._outliers.floods(last)
        return listed(tests)
