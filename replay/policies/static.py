"""Policies that never learn: the reference lines."""

import numpy as np

from replay.errors import UsageError
from replay.kernels.jit import kernel
from replay.kernels.protocol import PolicyState
from replay.kernels.rng import below
from replay.params import ArmName, find_arm
from replay.policies.base import PerRound, Policy, Values
from replay.policies.rule import Floats, Rule, Setting, row_sum


def named_arms(text: str, setting: Setting) -> list[str]:
    """One arm, or for a ranked list the arms of the first positions, as in a+b+c."""
    return [text] if text in setting.arms or not setting.slots.is_ranked else text.split("+")


def _fixed_page(text: str, setting: Setting) -> list[int]:
    page, slots = [find_arm(name, setting.arms) for name in named_arms(text, setting)], setting.slots.count
    if len(set(page)) < len(page):
        raise UsageError(f"fixed:arm={text} names an item twice, and a page shows each item once. Name different ones.")
    if len(page) > slots:
        raise UsageError(f"fixed:arm={text} names {len(page)} items, and a page has {slots} slots. Name fewer.")
    return page


class Uniform(Rule):
    learns, has_index = False, True

    def probabilities(self) -> Floats:
        return self.equal_split()


class Fixed(Rule):
    learns, has_index = False, True

    def begin(self, arm: str) -> None:
        self.named = np.zeros((self.setting.slots.count, len(self.setting.arms)), bool)
        for slot, item in zip(self.setting.slots.listed, _fixed_page(arm, self.setting), strict=False):
            self.named[slot, item] = True

    def probabilities(self) -> Floats:
        return self.page(1)[:, 0].copy()

    def page(self, slots: int) -> Floats:
        """A slot with no item of its own on offer splits equally among the items that have no slot."""
        named = self.named & self.now.offered
        shown = np.where(named.any(axis=1, keepdims=True), named, self.now.offered & ~named.any(axis=0))
        return np.tile(shown / row_sum(shown), (len(self.shown), 1, 1))


# The same, compiled to play one round at a time.


class State(PolicyState):
    wanted: int
    on_offer: int


@kernel
def choose(s: State) -> int:
    return int(s.wanted if s.on_offer else s.pool[below(s.rng, s.size)])


@kernel
def regroup(s: State) -> None:
    s.on_offer = 0
    for j in range(s.size):
        s.on_offer += s.pool[j] == s.wanted


def start_fixed(setting: Setting, arm: str) -> Values:
    return {"wanted": find_arm(arm, setting.arms)}


UNIFORM = Policy(
    "uniform",
    "baseline",
    "Every arm equally often: an A/B test that never ends.",
    Uniform,
    PerRound(State, choose=choose),
)
FIXED = Policy(
    "fixed",
    "baseline",
    "Always one arm; uniform while that arm is not on offer.",
    Fixed,
    PerRound(State, start_fixed, choose, regroup=regroup),
    params={"arm": ArmName("the arm's name; with --position, a page such as a+b+c")},
)
