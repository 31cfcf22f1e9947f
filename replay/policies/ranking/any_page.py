"""The per-round form of a rule that fills pages. Each slot has a state of `any_rule.py`, and a page has one rule.

Each slot draws from its own shares, which are those of pages without repeats. A replay takes each slot's reward from a
row of its own, so only those shares matter to what a policy earns and learns.
"""

import math
from collections.abc import Callable

import numpy as np

from replay.kernels.draws import RunStreams
from replay.kernels.jit import kernel
from replay.kernels.search import draw
from replay.kernels.structs import Structs, finder
from replay.policies.any_rule import Rules, State, call_back, regroup, update
from replay.policies.base import PerRound
from replay.policies.rule import STALE, Counts, Now, Rule, Setting

_state_at = finder(State)


@kernel
def choose(s: State) -> int:
    """The rule is asked only before a page is begun, if that is due for any of its slots."""
    for slot in range(0 if s.slot else s.slots):
        other = _state_at(s.page[slot])
        if (other.rewards_left <= 0.0 or s.round >= other.until) and call_back(s.ask, s) < 0:
            return -1
    s.ticket = s.served_at
    return int(s.pool[draw(s.cumulative, s.size, s.rng)])


ANY_PAGE = PerRound(State, lambda _setting, **_params: {}, choose, update, regroup)


class PageRules(Rules):
    """The callbacks are given the number of a slot's state, and serve its whole page."""

    def __init__(self, start: Callable[..., Rule], setting: Setting, states: Structs, update_every: int) -> None:
        self._slots = slots = setting.slots
        states["page"], states["slots"] = np.repeat(states.addresses().reshape(-1, slots), slots, axis=0), slots
        super().__init__(start, setting, states, update_every)

    def _start(self, start: Callable[..., Rule], setting: Setting) -> list[Rule]:
        keys = self._states["rng"].reshape(-1, self._slots)
        return [start(setting, Now(self._slots, len(setting.arms)), RunStreams(~page)) for page in keys]

    def _rows(self, state: int) -> slice:
        return slice(first := state - state % self._slots, first + self._slots)

    def _teach(self, state: int) -> None:
        s, rows, page = self._fields, self._rows(state), state // self._slots
        rule, served = self.rules[page], self._served[page]
        rule.now.impressions[:] = rule.now.rounds[:] = s["round"][state]
        tickets = s["counted"][rows]
        for ticket in np.unique(tickets[tickets >= 0]):
            probabilities = next((shares for since, shares in reversed(served) if since <= ticket), served[0][1])
            counts = [s[name][rows] * (tickets == ticket)[:, None] for name in ("pulls", "clicks", "squares")]
            rule.learn(Counts(counts[0], counts[1], counts[2], probabilities, np.full((self._slots, 1), ticket)))
        while len(served) > 2 and served[2][0] <= tickets.max():  # a slot may be one period behind the others
            served.popleft()
        s["counted"][rows] = -1
        for name in ("pulls", "clicks", "squares"):
            s[name][rows] = 0

    def _ask(self, state: int) -> None:
        self._teach(state)
        s, rows, page = self._fields, self._rows(state), state // self._slots
        rule, served = self.rules[page], self._served[page]
        pool = self._states.pointed_to("pool", state, int(s["size"][state]))
        rule.now.offered[:] = False
        rule.now.offered[pool] = True
        probabilities = rule.probabilities()
        evidence, rewards, until = (float(value[0, 0]) for value in rule.outlook(probabilities))
        served.append((s["round"][state], probabilities))
        s["cumulative"][rows, : len(pool)], s["served_at"][rows] = probabilities[:, pool].cumsum(1), s["round"][state]
        s["room"][rows], s["until"][rows] = rewards, until
        s["rewards_left"][rows] = max(min(STALE * evidence, rewards), 1e-9)
        clicks = rule.clicks.sum(axis=0)
        s["clicks_left"][rows] = STALE * clicks if evidence < math.inf else math.inf
        if "epoch" in (report := rule.report()):
            s["epoch"][rows] = report["epoch"]
