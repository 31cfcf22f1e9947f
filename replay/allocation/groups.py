"""`allocate --by`: the policy learns in each group on its own, and a group with few clicks leans on the whole log.

A group's split is a mixture of its own policy's and the whole log's. With n clicks for each arm, its own has the weight
n^2 / (n^2 + 30^2): a tenth at 10 clicks, half at 30 and over nine tenths from 100 on.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from replay.allocation import learning
from replay.allocation.history import History
from replay.allocation.learning import Learned
from replay.allocation.tally import BLANK, HEARD, pooled
from replay.options import Options
from replay.policies.rule import Bools, Floats
from replay.policies.spec import PolicySpec
from replay.summary.calendar import are_missing

_HALF_OWN = 30
_LEVEL_CLICKS = 10
"""A group's level starts at the whole log's, which weighs as much as so many clicks of its own."""


@dataclass(frozen=True)
class InGroup:
    history: History
    """From the group's first period on."""
    first: int
    """That period's place in the whole log."""
    learned: Learned
    own_weight: float
    lacks: list[str]
    """The arms that it never had though they were due, and that it therefore does not get."""


def _levelled(history: History, groups: Mapping[str, InGroup]) -> History:
    """The whole log, without the periods that these groups set aside, and with each group's level taken out.

    Otherwise an arm would look good for being shown to a group that clicks more on everything. So an impression counts
    in proportion to its group's click rate so far. No one split was served to all, so there are no propensities.
    """
    cells = np.stack(list(history.by_group.values()), axis=2)
    for place, name in enumerate(history.by_group):
        for period in groups[name].learned.set_aside if name in groups else ():
            for field in HEARD:
                cells[field][groups[name].first + period, :, place] = BLANK[field]
    shown, size = (cells[name].sum(axis=1).cumsum(axis=0) for name in ("heard", "heard_size"))
    size = size / (history.units.scale if history.units else 1)
    due = shown * size.sum(axis=1, keepdims=True) / np.maximum(shown.sum(axis=1, keepdims=True), 1)
    cells["heard"] *= ((size + _LEVEL_CLICKS) / (due + _LEVEL_CLICKS))[:, None]
    whole = pooled(cells, np.sum)
    whole["heard"] = np.maximum(whole["heard"], whole["heard_clicks"])
    return replace(history, cells=whole, has_propensities=False, by_group={})


def _own_weight(history: History, periods: int, offered: Bools) -> float:
    """After so many periods. The clicks that were due count too, or a group could be held on an arm that earns none."""
    shown, clicks, _ = history.heard[:periods].sum(axis=(0, 2)).tolist()
    clicks = float(max(clicks, shown * history.base_rate)) / max(int(offered.sum()), 1)
    return clicks**2 / (clicks**2 + _HALF_OWN**2)


def _leaning(history: History, first: int, whole: Learned, period: int, own: Floats, offered: Bools) -> Floats:
    """The split for one of a group's periods, or for the one after its last."""
    usual = whole.advice.get(first + period, whole.weights) * offered
    weight = _own_weight(history, period, offered) if usual.sum() > 1e-9 else 1
    return np.asarray(weight * own + (1 - weight) * usual / max(usual.sum(), 1e-9))


def _in_group(name: str, policy: PolicySpec, log: History, whole: Learned, offer: Bools, options: Options) -> InGroup:
    first, history, share = log.of_group(name)
    rows = history.cells["logged"]
    due = sum(rows[period].sum() * whole.advice[first + period][0] for period in history.periods.tolist())
    lacks = offer & are_missing(rows.sum(axis=0), np.asarray(due)) & (not options.offer)
    lacks &= (offer & ~lacks).any()
    horizon = max(round(options.horizon * share), 1) if isinstance(options.horizon, int) else options.horizon
    options = replace(options, horizon=horizon, traffic=options.traffic and max(round(options.traffic * share), 1))
    learned = learning.learn(policy, history, offer & ~lacks, options, partial(_leaning, history, first, whole))
    lacking = [history.arms[arm] for arm in np.flatnonzero(lacks & ~learned.offered)]
    return InGroup(history, first, learned, _own_weight(history, len(rows), learned.offered), lacking)


def learn(policy: PolicySpec, history: History, offer: Bools, options: Options) -> tuple[Learned, dict[str, InGroup]]:
    """What the policy makes of the whole log, and of each group.

    Only a group's own counts can show that its split was off plan. The whole log then learns again without that period.
    """

    def in_groups(whole: Learned) -> dict[str, InGroup]:
        return {name: _in_group(name, policy, history, whole, offer, options) for name in history.by_group}

    whole = learning.follow(policy, _levelled(history, {}), offer, options, test_split=False)
    groups = in_groups(whole)
    if any(group.learned.set_aside for group in groups.values()):
        whole = learning.follow(policy, _levelled(history, groups), offer, options, test_split=False)
        groups = in_groups(whole)
    return replace(whole, unplanned=[]), groups
