"""The per-round form of any rule: compiled code draws arms and counts rewards, and waits when the rule is due.

It is due when the rule's outlook says so, and when some arm's clicks have grown by the share `STALE`, as they soon do
under an attack. So a rule that changes with every reward lags by 3% at most, and one with epochs or days is exact.
Where updates are few, it is due at each of those instead. Once all the runs wait, one call of the rule serves them all.

On a ranked list each slot has a state, and a page has one rule. A slot draws from its own shares, which are those of
pages without repeats. A replay takes each slot's reward from a row of its own, so only those shares matter.
"""

import math
from collections import deque
from collections.abc import Callable
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from replay.kernels.jit import kernel
from replay.kernels.protocol import PolicyState, caller
from replay.kernels.search import draw
from replay.kernels.structs import Floats, Ints, Structs, finder, signature_of
from replay.policies.base import PerRound
from replay.policies.callbacks import Callbacks
from replay.policies.rule import STALE, Bools, Counts, Rule, Setting, without_warnings

_TALLIED = ("favoured_from", "record_start", "record_planned", "record_gap")
"""What a tally takes of a rule's report."""


class State(PolicyState):
    set_aside: int  # the address of the callback that starts new counts
    waits: int  # whether the rule is due, in a page's first slot
    cumulative: Floats  # the running sums of the probabilities over the pool ...
    served_at: float  # ... and the round from which they hold, which is the ticket
    pulls: Floats  # these three count the rewards that the rule has yet to learn ...
    clicks: Floats
    squares: Floats
    counted: float = math.inf  # ... which all have this ticket; infinite if there are none
    room: float = math.inf  # the rewards after which they are set aside, as the rule will then change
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
        if other.rewards_left <= 0.0 or s.round >= other.until:
            s.waits = 1
            return -1
    s.ticket = s.served_at
    return int(s.pool[draw(s.cumulative, s.size, s.rng)])


@kernel
def update(s: State, arm: int, reward: float) -> None:
    if s.counted != s.ticket and s.counted < math.inf:
        call_back(s.set_aside, s)
    s.counted = s.ticket
    s.pulls[arm] += 1
    s.clicks[arm] += reward
    s.squares[arm] += reward * reward
    s.clicks_left[arm] -= reward
    s.rewards_left = 0.0 if s.clicks_left[arm] < 0.0 else s.rewards_left - 1.0
    s.room -= 1.0
    if s.room <= 0.0:
        s.room = math.inf
        call_back(s.set_aside, s)


ANY_RULE = PerRound(State, choose=choose, update=update, regroup=regroup)


class Cadence(NamedTuple):
    """When rewards reach the policy."""

    every: int = 1
    """The rounds between two updates."""
    in_batches: bool = False
    """Whether the loop counts each reward at once, and the rule learns the counts only at an update. Otherwise the
    loop itself holds back the rewards that are late."""
    by_clock: bool = False
    """Whether the log's times set the updates, so that `Rules.update` announces each."""


class _Counted(NamedTuple):
    """Rewards that the rule has yet to learn, with a row for each slot."""

    round: Floats
    ticket: Floats
    """Infinite for a slot that has none."""
    pulls: Floats
    clicks: Floats
    squares: Floats


class Rules(Callbacks):
    """One rule plays all the runs. A run that does not wait for it stands still, so no run changes another."""

    def __init__(self, start: Callable[..., Rule], setting: Setting, states: Structs, cadence: Cadence) -> None:
        super().__init__(states)
        self._states, self._slots, self._cadence = states, setting.slots, cadence
        self.rule = start(setting, ~states["rng"])
        self.rule.now.ahead[:] = cadence.every
        pages = self._slots.grouped(states.addresses())
        states["page"], states["slots"] = self._slots.repeated(pages), self._slots.count
        states["set_aside"] = self.address_of(self._set_aside, "choose")
        self._latest = _Counted(*(states[name] for name in ("round", "counted", "pulls", "clicks", "squares")))
        self._aside = [deque[_Counted]() for _ in pages]
        """For each run, the counts that came before the latest."""
        self._served = [deque[tuple[float, Floats]]() for _ in pages]
        """For each run, all the runs' probabilities under which its rewards may yet arrive, with their tickets."""
        self._probabilities, self._is_update = np.zeros_like(self.rule.shown), False
        self._report = {name: values.copy() for name, values in self.rule.report().items() if name in _TALLIED}

    def _slots_of(self, run: int) -> slice:
        return slice(run * self._slots.count, (run + 1) * self._slots.count)

    def _set_aside(self, state: int) -> None:
        """Start new counts for the page of this slot."""
        page = self._slots_of(run := state // self._slots.count)
        self._aside[run].append(counted := _Counted(*(field[page].copy() for field in self._latest)))
        counted.round[:] = self._latest.round[state]
        self._clear(page)

    def _clear(self, slots: slice | Bools) -> None:
        _, ticket, pulls, clicks, squares = self._latest
        ticket[slots], pulls[slots], clicks[slots], squares[slots] = math.inf, 0, 0, 0

    def _served_under(self, run: int, ticket: float) -> Floats:
        served = self._served[run]
        while len(served) > 2 and served[2][0] <= ticket:  # a slot may be one period behind the others
            served.popleft()
        return served[len(served) > 1 and served[1][0] <= ticket][1]

    def _learn(self, counted: _Counted) -> None:
        """Hand the rule these counts in the order of their tickets. Mostly a page's slots all have the same one."""
        rule, tickets = self.rule, counted.ticket.copy()
        while (first := self._slots.grouped(tickets).min(axis=1)).min() < math.inf:
            served_at, probabilities = self._slots.repeated(first), self._probabilities.copy()
            for run, ticket in enumerate(first.tolist()):
                if ticket < math.inf and (served := self._served_under(run, ticket)) is not self._probabilities:
                    probabilities[self._slots_of(run)] = served[self._slots_of(run)]
            learns = served_at < math.inf
            self._set_time(counted.round, learns)
            is_first = (learns & (tickets == served_at))[:, None]
            sums = (counted.pulls * is_first, counted.clicks * is_first, counted.squares * is_first)
            rule.learn(Counts(*sums, probabilities, np.where(learns, served_at, 0)[:, None]))
            tickets[is_first[:, 0]] = math.inf

    def _set_time(self, rounds: Floats, slots: Bools) -> None:
        self.rule.now.impressions[slots, 0] = self.rule.now.rounds[slots, 0] = rounds[slots]

    def _teach(self, slots: Bools, rounds: Floats) -> None:
        """The runs with these slots learn what was set aside for them, and then their latest counts."""
        runs = np.flatnonzero(slots[:: self._slots.count]).tolist()
        while runs := [run for run in runs if self._aside[run]]:
            earlier = _Counted(*map(np.zeros_like, self._latest))
            earlier.ticket[:] = math.inf
            for run in runs:
                for field, values in zip(earlier, self._aside[run].popleft(), strict=True):
                    field[self._slots_of(run)] = values
            self._learn(earlier)
        self._learn(self._latest._replace(round=rounds, ticket=np.where(slots, self._latest.ticket, math.inf)))
        self._clear(slots)

    def update(self) -> None:
        """The log's clock has come to an update."""
        self._is_update, self._states["rewards_left"] = True, 0

    @without_warnings
    def serve(self) -> None:
        """Teach the rule, and ask it for new probabilities, in the runs that wait."""
        super().serve()
        s, rule, (every, in_batches, by_clock), count = self._states, self.rule, self._cadence, self._slots.count
        waits, rounds = (self._slots.repeated(s[name][::count]) for name in ("waits", "round"))
        waits, by_rounds = waits > 0, in_batches and not by_clock
        if self._is_update or not by_clock:
            self._teach(waits & (rounds % every == 0) if by_rounds else waits, rounds)
        self._set_time(rounds, waits)
        pool = s.pointed_to("pool", first := int(waits.argmax()), int(s["size"][first]))
        rule.now.offered.fill(False)
        rule.now.offered[pool] = True
        self._probabilities = probabilities = rule.probabilities().copy()
        for served, ticket in compress(zip(self._served, rounds[::count].tolist(), strict=True), waits[::count]):
            served.append((ticket, probabilities))
        evidence, rewards, until = (part[waits, 0] for part in rule.outlook(probabilities))
        if in_batches:
            evidence = rewards = np.full_like(until, math.inf)
            until = np.minimum(until, (rounds[waits] // every + 1) * every) if by_rounds else until
        clicks = self._slots.repeated(self._slots.grouped(rule.clicks).sum(axis=1))[waits]
        s["cumulative"][waits, : len(pool)] = probabilities[waits].take(pool, axis=1).cumsum(axis=1)
        s["served_at"][waits], s["room"][waits], s["until"][waits] = rounds[waits], rewards, until
        s["rewards_left"][waits] = np.maximum(np.minimum(STALE * evidence, rewards), 1)
        s["clicks_left"][waits] = np.where(evidence[:, None] < math.inf, STALE * clicks, math.inf)
        s["waits"], self._is_update, report = 0, False, rule.report()
        for name, kept in (self._report | {"epoch": s["epoch"]}).items():
            if name in report:
                kept[waits] = report[name][waits]

    def report(self) -> dict[str, NDArray[Any]]:
        """As of each run's last call."""
        return self._report
