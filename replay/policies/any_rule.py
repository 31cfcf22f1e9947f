"""The per-round form of any rule: compiled code draws arms and counts rewards, and calls the rule when that is due.

It is due when the rule's outlook says so, and when some arm's clicks have grown by the share `STALE`, as they soon do
under an attack. So a rule that changes with every reward lags by 3% at most, and one with epochs or days is exact.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from replay.kernels.draws import RunStreams
from replay.kernels.jit import kernel
from replay.kernels.protocol import PolicyState, caller
from replay.kernels.search import draw
from replay.kernels.structs import Floats, Ints, Structs, signature_of
from replay.policies.base import PerRound
from replay.policies.callbacks import Callbacks
from replay.policies.rule import STALE, Counts, Now, Rule, Setting, without_warnings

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
    page: Ints  # in a ranked list, the addresses of the states of all the slots ...
    slots: int  # ... and how many they are


def _callback(s: State) -> int:
    """Gives -1 if it failed."""
    raise NotImplementedError


call_back: Callable[[int, State], int] = caller(signature_of(_callback))


@kernel
def regroup(s: State) -> None:
    s.rewards_left = 0.0


@kernel
def choose(s: State) -> int:
    if (s.rewards_left <= 0.0 or s.round >= s.until) and call_back(s.ask, s) < 0:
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


ANY_RULE = PerRound(State, lambda _setting, **_params: {}, choose, update, regroup)


class Rules(Callbacks):
    """One rule for each run."""

    def __init__(self, start: Callable[..., Rule], setting: Setting, states: Structs, update_every: int) -> None:
        super().__init__(states)
        self._states = states
        self.rules = self._start(start, setting)
        self._served: list[deque[tuple[float, Floats]]] = [deque() for _ in self.rules]
        """For each run, the probabilities under which rewards may yet arrive, with their tickets."""
        self._fields = {name: states[name] for name in (*State.__annotations__, "round", "size", "epoch")}
        for rule in self.rules:
            rule.now.ahead[:] = update_every
        states["teach"], states["ask"] = (
            self.address_of(without_warnings(f), "choose") for f in (self._teach, self._ask)
        )

    def _start(self, start: Callable[..., Rule], setting: Setting) -> list[Rule]:
        return [start(setting, Now(1, len(setting.arms)), RunStreams(~key)) for key in self._states["rng"]]

    def _teach(self, run: int) -> None:
        s, rule, served = self._fields, self.rules[run], self._served[run]
        rule.now.impressions[0, 0] = rule.now.rounds[0, 0] = s["round"][run]
        if (ticket := s["counted"][run]) < 0:
            return
        while len(served) > 1 and served[1][0] <= ticket:
            served.popleft()
        counts = [s[name][run : run + 1] for name in ("pulls", "clicks", "squares")]
        rule.learn(Counts(counts[0], counts[1], counts[2], served[0][1], np.array([[ticket]])))
        s["counted"][run] = -1
        for array in counts:
            array[:] = 0

    def _ask(self, run: int) -> None:
        self._teach(run)
        s, rule = self._fields, self.rules[run]
        pool = self._states.pointed_to("pool", run, int(s["size"][run]))
        rule.now.offered[:] = False
        rule.now.offered[pool] = True
        probabilities = rule.probabilities()
        evidence, rewards, until = (float(value[0, 0]) for value in rule.outlook(probabilities))
        self._served[run].append((s["round"][run], probabilities))
        s["cumulative"][run, : len(pool)], s["served_at"][run] = probabilities[0, pool].cumsum(), s["round"][run]
        s["room"][run], s["rewards_left"][run], s["until"][run] = rewards, max(min(STALE * evidence, rewards), 1), until
        s["clicks_left"][run] = STALE * rule.clicks[0] if evidence < math.inf else math.inf
        if "epoch" in (report := rule.report()):
            s["epoch"][run] = report["epoch"][0]

    def report(self) -> dict[str, NDArray[Any]]:
        reports = [rule.report() for rule in self.rules]
        return {name: np.concatenate([report[name] for report in reports]) for name in _TALLIED if name in reports[0]}
