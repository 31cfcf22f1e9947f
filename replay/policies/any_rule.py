"""The per-round form of any rule: compiled code draws arms and counts rewards, and calls the rule when that is due.

It is due when the rule's outlook says so, and when some arm's clicks have grown by the share `STALE`, as they soon do
under an attack. So a rule that changes with every reward lags by 3% at most, and one with epochs or days is exact.

On a ranked list each slot has a state, and a page has one rule. A slot draws from its own shares, which are those of
pages without repeats. A replay takes each slot's reward from a row of its own, so only those shares matter.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from replay.kernels.jit import kernel
from replay.kernels.protocol import PolicyState, caller
from replay.kernels.search import draw
from replay.kernels.structs import Floats, Ints, Structs, finder, signature_of
from replay.policies.base import PerRound
from replay.policies.callbacks import Callbacks
from replay.policies.rule import STALE, Counts, Rule, Setting, without_warnings

_TALLIED = ("favoured_from", "record_start", "record_planned", "record_gap")
"""What a tally takes of a rule's report."""


class State(PolicyState):
    teach: int  # the addresses of the two callbacks
    ask: int
    cumulative: Floats  # the running sums of the probabilities over the pool ...
    served_at: float  # ... and the round from which they hold, which is the ticket
    pulls: Floats  # these three count the rewards that the rule has yet to learn ...
    clicks: Floats
    squares: Floats
    counted: float = -1  # ... which all have this ticket; -1 if there are none
    room: float = math.inf  # the rewards after which they are taught at once
    rewards_left: float  # the rule is asked again when one of these three has run out
    clicks_left: Floats
    until: float
    page: Ints  # the addresses of the states of all the page's slots ...
    slots: int  # ... and how many they are


def _callback(s: State) -> int:
    """Gives -1 if it failed."""
    raise NotImplementedError


call_back: Callable[[int, State], int] = caller(signature_of(_callback))
_state_at = finder(State)


@kernel
def regroup(s: State) -> None:
    s.rewards_left = 0.0


@kernel
def choose(s: State) -> int:
    """The rule is asked only before a page is begun, if that is due for any of its slots."""
    for slot in range(0 if s.slot else s.slots):
        other = _state_at(s.page[slot])
        if (other.rewards_left <= 0.0 or s.round >= other.until) and call_back(s.ask, s) < 0:
            return -1
    s.ticket = s.served_at
    return int(s.pool[draw(s.cumulative, s.size, s.rng)])


@kernel
def update(s: State, arm: int, reward: float) -> None:
    if s.counted >= 0.0 and s.counted != s.ticket:
        call_back(s.teach, s)
    s.counted = s.ticket
    s.pulls[arm] += 1
    s.clicks[arm] += reward
    s.squares[arm] += reward * reward
    s.clicks_left[arm] -= reward
    s.rewards_left = 0.0 if s.clicks_left[arm] < 0.0 else s.rewards_left - 1.0
    s.room -= 1.0
    if s.room <= 0.0:
        s.room = math.inf
        call_back(s.teach, s)


ANY_RULE = PerRound(State, choose=choose, update=update, regroup=regroup)


class _Page(NamedTuple):
    rule: Rule
    served: deque[tuple[float, Floats]]
    """The probabilities under which rewards may yet arrive, with their tickets."""
    fields: dict[str, NDArray[Any]]
    """Those of its states, with a row for each slot."""


class Rules(Callbacks):
    """One rule for each run. A callback is given the number of one slot's state, and serves that slot's whole page."""

    def __init__(self, start: Callable[..., Rule], setting: Setting, states: Structs, update_every: int) -> None:
        super().__init__(states)
        self._states, self._round, slots = states, states["round"], setting.slots
        self.rules = [start(setting, ~keys) for keys in slots.grouped(states["rng"])]
        states["page"], states["slots"] = slots.repeated(slots.grouped(states.addresses())), slots.count
        states["teach"] = self.address_of(without_warnings(self._teach), "choose")
        states["ask"] = self.address_of(without_warnings(self._ask), "choose")
        by_run = {name: slots.grouped(states[name]) for name in (*State.__annotations__, "epoch")}
        self._page_of: list[_Page] = []
        for run, rule in enumerate(self.rules):
            rule.now.ahead[:] = update_every
            self._page_of += [_Page(rule, deque(), {name: rows[run] for name, rows in by_run.items()})] * slots.count

    def _teach(self, state: int) -> None:
        """Hand the rule its page's new counts, in the order of their tickets. Mostly they all have the same one."""
        rule, served, s = self._page_of[state]
        rule.now.impressions.fill(self._round[state])
        rule.now.rounds.fill(self._round[state])
        tickets, counts = s["counted"], (s["pulls"], s["clicks"], s["squares"])
        for ticket in (due := sorted({*tickets.tolist()} - {-1})):
            while len(served) > 2 and served[2][0] <= ticket:  # a slot may be one period behind the others
                served.popleft()
            probabilities = served[len(served) > 1 and served[1][0] <= ticket][1]
            pulls, clicks, squares = counts if len(due) == 1 else (c * (tickets == ticket)[:, None] for c in counts)
            rule.learn(Counts(pulls, clicks, squares, probabilities, np.array([[ticket]] * len(tickets))))
        tickets.fill(-1)
        for array in counts:
            array.fill(0)

    def _ask(self, state: int) -> None:
        self._teach(state)
        (rule, served, s), time = self._page_of[state], int(self._round[state])
        pool = self._states.pointed_to("pool", state, int(self._states["size"][state]))
        rule.now.offered.fill(False)
        rule.now.offered[pool] = True
        probabilities = rule.probabilities()
        evidence, rewards, until = (float(value[0, 0]) for value in rule.outlook(probabilities))
        served.append((time, probabilities))
        s["cumulative"][:, : len(pool)] = probabilities.take(pool, axis=1).cumsum(axis=1)
        s["served_at"][:], s["room"][:], s["until"][:] = time, rewards, until
        s["rewards_left"][:] = max(min(STALE * evidence, rewards), 1)
        s["clicks_left"][:] = STALE * np.add.reduce(rule.clicks) if evidence < math.inf else math.inf
        if "epoch" in (report := rule.report()):
            s["epoch"][:] = report["epoch"]

    def report(self) -> dict[str, NDArray[Any]]:
        reports = [rule.report() for rule in self.rules]
        return {name: np.concatenate([report[name] for report in reports]) for name in _TALLIED if name in reports[0]}
