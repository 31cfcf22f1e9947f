"""One group of runs in memory: set up from a plan, advanced by the compiled loops, and read out as a tally.

Each slot of each run has one `layout.Run`. It points to the policy's state, which the slots of a page share if the
policy ranks by an index.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from replay import streams
from replay.engine import layout, loop, pages
from replay.engine.plan import Cell, Clock, Plan, RunGroup, Tally
from replay.engine.world import LoggedArms, World
from replay.kernels.protocol import MAX_EPOCHS
from replay.kernels.structs import Ints, Keys, Own, Structs, layout_of, values_of
from replay.policies.any_rule import ANY_RULE, Cadence, Rules
from replay.policies.base import PerRound
from replay.policies.callbacks import Callbacks
from replay.policies.custom import Instances
from replay.policies.defences.base import Filters
from replay.policies.given import GIVEN, column_of

_TIMINGS = {"burst": layout.BURST, "steady": layout.STEADY, "adaptive": layout.ADAPTIVE}
_COUNTED = {name: f"count.{name}" for name in layout_of(layout.Counters).fields}
_COUNTED |= {name: f"curve.{name}" for name in layout_of(layout.Snapshots).fields if name.endswith("_at")}


def _first_state(form: PerRound, cell: Cell, world: World) -> dict[str, Any]:
    """The values with which the policy's state starts. By default an array holds a 0 for each arm."""
    arms = len(world.setting.arms)
    blank = {name: Own(arms) for name in layout_of(form.state).arrays if name not in ("rng", "pool", "context")}
    on_offer = {"pool": range(arms), "size": arms} if world.live else {}
    return {"arms": arms, **blank, **on_offer, **form.start(world.setting, **cell.policy.values)}


def _is_in_batches(cell: Cell, world: World, plan: Plan) -> bool:
    """Whether its rule gives a split at each update, as it does for `allocate`. Its rewards then need no queue."""
    return bool(cell.policy.policy.rule and cell.policy.policy.learns and plan.has_few_updates(world.setting.rounds))


def form_of(cell: Cell, world: World, plan: Plan) -> PerRound:
    return ANY_RULE if _is_in_batches(cell, world, plan) else cell.policy.per_round(world.setting, is_late=plan.is_late)


def _features(cell: Cell, world: World) -> int:
    return world.setting.features if cell.policy.policy.needs_features else 0


def _late_rewards(cell: Cell, world: World, plan: Plan) -> layout.LateRewards:
    """The queue has room for all the rewards that can be on their way at one time."""
    if _is_in_batches(cell, world, plan):
        return layout.LateRewards()
    clock = plan.clock or Clock(0, 0, 0, 0, 0)
    most_waiting = min(plan.delay + plan.update_every + clock.most_waiting, world.setting.rounds + 1)
    capacity = most_waiting if cell.policy.policy.learns and plan.is_late else 0
    return layout.LateRewards(
        capacity=capacity,
        delay=plan.delay,
        every=plan.update_every,
        period=clock.period,
        lag=clock.lag,
        context=Own(capacity * _features(cell, world)),
        time=Own(capacity if plan.clock else 0),
        **dict.fromkeys(("arm", "reward", "ticket"), Own(capacity)),
    )


def _counters(world: World) -> layout.Counters:
    by_arm = dict.fromkeys(("pulls", "seen_by_arm", "corrupted_by_arm", "shift_by_arm"), Own(len(world.setting.arms)))
    return layout.Counters(**by_arm, residual=Own(0 if world.live else layout.BLOCKS), epoch_corruption=Own(MAX_EPOCHS))


def _snapshots(cell: Cell, world: World) -> layout.Snapshots:
    marks, watched = world.marks, world.watched(cell)
    by_mark = dict.fromkeys(("lost_at", "clicks_at", "spent_at"), Own(len(marks)))
    pulls = Own(len(marks) * len(watched))
    return layout.Snapshots(marks=marks, watched=watched, watching=len(watched), pulls_at=pulls, **by_mark)


def bytes_per_run(cell: Cell, world: World, plan: Plan) -> int:
    """About the memory that one run takes, at 8 bytes for each number."""
    state = _first_state(form_of(cell, world, plan), cell, world)
    parts = state, *map(values_of, (_late_rewards(cell, world, plan), _counters(world), _snapshots(cell, world)))
    numbers = sum(value.length if isinstance(value, Own) else 1 for part in parts for value in part.values())
    return 8 * numbers * world.slots.count


def _attacker(cell: Cell, world: World, key: Keys) -> layout.Attacker:
    """The cell's attack, with what it does to each arm in each of its phases."""
    if cell.attack is None:
        return layout.Attacker()
    target, best, arms = world.target(cell) or 0, world.in_reach(cell.attack)[0], range(len(world.setting.arms))
    phases, rule = cell.attack.attack.phases(target, best), cell.attack.attack.strikes
    effects = [(arm, phase.arms.get(arm, phase.others)) for phase in phases for arm in arms]
    return layout.Attacker(
        key=key,
        timing=layout.OWN_RULE if rule else _TIMINGS[cell.attack.timing],
        rule=rule.address if rule else 0,
        first=cell.attack.first_round(world.setting.rounds),
        budget=cell.budget,
        phase_end=[phase.end(cell.budget) for phase in phases],
        keep=[effect.keep for _, effect in effects],
        pay=[effect.pay for _, effect in effects],
        source=[arm if effect.source is None else effect.source for arm, effect in effects],
        target=target,
        best=best,
        recent=1 / len(arms),
    )


class Runs:
    """Some runs of one cell. Those on the log are numbered first, and those on its twin logs follow."""

    def __init__(self, group: RunGroup, world: World, plan: Plan, filters: Sequence[Filters] = ()) -> None:
        """`filters` are the sets of filters for which a batch of rows says what the policy learns from."""
        cell, spec = group.cell, group.cell.policy
        self._world, self._plan, self._numbers = world, plan, np.asarray(group.numbers)
        self._names = tuple(f"run {n}" if n < plan.runs else f"twin run {n - plan.runs}" for n in group.numbers)
        form, self._in_batches = form_of(cell, world, plan), _is_in_batches(cell, world, plan)
        run = layout.Run(
            policy=self._start_policy(form, cell),
            rewards=self._rewards(cell),
            attack=_attacker(cell, world, self._keys("attack", self._names)),
            late=_late_rewards(cell, world, plan),
            count=_counters(world),
            curve=_snapshots(cell, world),
            rounds=world.setting.rounds,
            contextual=spec.policy.contextual,
            features=_features(cell, world),
            filter=filters.index(spec.filters) if spec.filters in filters else -1,
            heard_share=math.prod(each.chance for each in spec.filters),
            hears_attacks=all(each.hears_attacks for each in spec.filters),
            given=plan.given.index(column_of(spec.values)) if spec.policy is GIVEN else -1,
            slot=pages.first_values(form, world, len(self._numbers)),
        )
        self._runs = Structs(layout.Run, values_of(run), len(self._numbers) * world.slots.count)
        self._loop = pages if world.slots.is_ranked else loop

    def _keys(self, stream: str, names: tuple[str, ...]) -> Keys:
        """The keys of one random stream for each name. The slots of a page share it."""
        return self._world.slots.repeated(streams.keys(self._plan.seed, f"{self._plan.purpose} {stream}", names))

    def _start_policy(self, form: PerRound, cell: Cell) -> layout.Kernels:
        """Make the policy's states, and any Python objects that the loop is to call back."""
        spec, setting, slots = cell.policy, self._world.setting, self._world.slots
        shares_state = form is not ANY_RULE and spec.policy.rule is not None and spec.policy.rule.has_index
        keys = slots.keys(self._plan.seed, f"{self._plan.purpose} policy {spec.name}", self._names)
        keys = (keys[:, 0] if shares_state else keys).reshape(-1, 1).copy()
        self._states = states = Structs(form.state, _first_state(form, cell, self._world) | {"rng": keys}, len(keys))
        self._callbacks = Callbacks(states)
        if form is ANY_RULE:
            by_clock = self._in_batches and self._plan.clock is not None
            cadence = Cadence(self._plan.rounds_an_update, self._in_batches, by_clock)
            self._callbacks = Rules(spec.start, setting, states, cadence)
        elif spec.policy.users_class:
            self._callbacks = Instances(spec.policy.users_class, setting, states)
        choose = form.rank if slots.is_ranked and form.rank else form.choose
        kernels = {"choose": choose, "update": form.update, "regroup": form.regroup}
        addresses = self._callbacks.addresses | {name: kernel.address for name, kernel in kernels.items() if kernel}
        by_slot = slots.repeated(states.addresses()) if shares_state else states.addresses()
        return layout.Kernels(state=by_slot, **addresses)

    def _rewards(self, cell: Cell) -> layout.Rewards:
        """Where each run's rewards come from. The runs on one twin of the log meet the same ones."""
        world, plan, numbers, slots = self._world, self._plan, self._numbers, self._world.slots
        logs = tuple(f"run {n}" if n < plan.runs else f"twin {(n - plan.runs) // plan.twin_runs}" for n in numbers)
        return layout.Rewards(
            rate=(rates := slots.rates_by_slot(world.rates, numbers)),
            top=slots.best_by_slot(rates),
            model=slots.rates_by_slot(world.twin_rates, numbers) if isinstance(world, LoggedArms) else (),
            spread=world.spread,
            twin=slots.repeated(numbers >= plan.runs),
            live=world.live,
            sees_flagged=cell.sees_flagged,
            accept_key=self._keys("acceptance", self._names),
            reward_key=self._keys("rewards", logs),
        )

    @property
    def _played(self) -> Ints:
        return self._runs["slot.played"] if self._loop is pages else self._states["round"]

    @property
    def finished(self) -> bool:
        return bool(self._played.min() >= self._world.setting.rounds)

    def replay(self, rows: Structs) -> None:
        """At an update by the log's clock, a policy that is played in batches chooses afresh."""
        self._runs["row"] = self._runs["slot.row"] = 0
        play, segment = partial(self._loop.replay_batch, self._runs.address(), len(self._numbers), rows.address()), 0
        updates = rows["updates"].tolist() if self._in_batches else []
        for stop in (*updates, int(rows["segments"][0])):
            while (segment := play(segment, stop)) < stop:
                self._callbacks.serve()
            if stop in updates:
                self._runs["held"], self._runs["slot.holds_page"] = -1, 0
                self._callbacks.update()
        self._callbacks.raise_failure()

    def play_live(self, until: int) -> None:
        while self._loop.play_live(self._runs.address(), len(self._numbers), until):
            self._callbacks.serve()
        self._callbacks.raise_failure()

    def tally(self) -> Tally:
        """What the runs have counted. A page has the mean of its slots' counts, and its first slot's report."""
        slots, real = self._world.slots, int(np.sum(self._numbers < self._plan.runs))
        counts = {name: slots.grouped(self._runs[field]).mean(axis=1) for name, field in _COUNTED.items()}
        for name in ("pulls", "pulls_at"):
            counts[name] = slots.pulls_by_page(self._runs[_COUNTED[name]], self._numbers)
        counts |= {name: slots.grouped(values)[:, 0] for name, values in self._callbacks.report().items()}
        counts["round"] = slots.grouped(self._played).max(axis=1)
        twins = {"twin_expected": counts["expected"][real:], "twin_rounds": counts["round"][real:]}
        return Tally({name: values[:real].copy() for name, values in counts.items()} | twins)
