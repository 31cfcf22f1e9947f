"""One group of runs in memory: set up from a plan, advanced by the compiled loops, read out as a tally."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from replay import streams
from replay.engine import layout, loop, pages
from replay.engine.plan import Cell, Clock, Plan, RunGroup, World, needs_features
from replay.engine.tally import Tally
from replay.kernels.protocol import MAX_EPOCHS, PolicyState
from replay.kernels.structs import Keys, Own, Structs, layout_of, values_of
from replay.policies.any_rule import ANY_RULE, Rules
from replay.policies.base import PerRound
from replay.policies.callbacks import Callbacks
from replay.policies.custom import Instances
from replay.policies.defences.base import Filters
from replay.policies.given import GIVEN, column_of
from replay.policies.ranking.any_page import ANY_PAGE, PageRules
from replay.policies.rule import Setting
from replay.policies.spec import PolicySpec

_TIMINGS = {"burst": layout.BURST, "steady": layout.STEADY, "adaptive": layout.ADAPTIVE}
_COUNTED = {name: f"count.{name}" for name in layout_of(layout.Counters).fields}
_COUNTED |= {name: f"curve.{name}" for name in layout_of(layout.Snapshots).fields if name.endswith("_at")}


def _form(spec: PolicySpec, setting: Setting, plan: Plan) -> PerRound | None:
    """On pages, a compiled form serves if it has an index, or if it learns at once: one that weights by its own
    probabilities takes a late reward for one from its latest pool, and a slot's pool changes with every page."""
    form, rule = spec.per_round(setting), spec.policy.rule
    if setting.slots == 1 or rule is None:
        return form
    serves = form is not ANY_RULE and rule.learns and (rule.has_index or not (rule.from_totals or plan.is_late))
    return form if serves else ANY_PAGE


def _state(cell: Cell, world: World, plan: Plan) -> tuple[type[PolicyState], dict[str, Any]]:
    """The policy's struct, and the values that it starts with."""
    form, arms = _form(cell.policy, world.setting, plan), len(world.setting.arms)
    if form is None:
        return PolicyState, {"arms": arms}
    blank = {name: Own(arms) for name in layout_of(form.state).arrays if name not in ("rng", "pool", "context")}
    return form.state, {"arms": arms, **blank, **form.start(world.setting, **cell.policy.values)}


def _kernels(
    spec: PolicySpec, setting: Setting, plan: Plan, states: Structs
) -> tuple[dict[str, int], Callbacks | None]:
    """The addresses that the loop calls, and the Python objects behind them, if there are any."""
    if (form := _form(spec, setting, plan)) is None:
        assert spec.policy.users_class is not None
        return (instances := Instances(spec.policy.users_class, setting, states)).addresses, instances
    found = {"choose": (setting.slots > 1 and form.rank) or form.choose, "update": form.update, "regroup": form.regroup}
    kind = Rules if form is ANY_RULE else PageRules if form is ANY_PAGE else None
    rules = kind(spec.start, setting, states, plan.update_every) if kind else None
    return {name: kernel.address for name, kernel in found.items() if kernel}, rules


def _attacker(cell: Cell, world: World, key: Keys) -> layout.Attacker:
    if cell.attack is None:
        return layout.Attacker()
    target, best, arms = world.target(cell) or 0, world.in_reach(cell.attack)[0], range(len(world.setting.arms))
    phases, rule = cell.attack.attack.phases(target, best), cell.attack.attack.strikes
    effects = [(arm, phase.arms.get(arm, phase.others)) for phase in phases for arm in arms]
    return layout.Attacker(
        key=key,
        timing=layout.OWN_RULE if rule else _TIMINGS[cell.attack.timing],
        rule=rule.address if rule else 0,
        first=math.floor(round(cell.attack.begin * world.setting.rounds, 6)),
        budget=cell.budget,
        phase_end=[math.ceil(round(phase.until * cell.budget, 6)) for phase in phases],
        keep=[effect.keep for _, effect in effects],
        pay=[effect.pay for _, effect in effects],
        source=[arm if effect.source is None else effect.source for arm, effect in effects],
        target=target,
        best=best,
        recent=1 / len(arms),
    )


def _features(cell: Cell, world: World) -> int:
    return world.setting.features if needs_features(cell.policy) else 0


def _memory(cell: Cell, world: World, plan: Plan) -> tuple[layout.LateRewards, layout.Counters, layout.Snapshots]:
    """The parts of a run that hold arrays of its own."""
    clock, learns = plan.clock or Clock(0, 0, 0, 0), cell.policy.policy.learns
    is_late = learns and plan.is_late
    capacity = min(plan.delay + plan.update_every + clock.most_waiting, world.setting.rounds + 1) if is_late else 0
    ring, by_arm, by_mark = Own(capacity), Own(len(world.setting.arms)), Own(len(world.marks))
    contexts, by_block = Own(capacity * _features(cell, world)), Own(0 if world.live else layout.BLOCKS)
    watched, times = world.watched(cell), Own(capacity if plan.clock else 0)
    return (
        layout.LateRewards(
            capacity=capacity,
            delay=plan.delay,
            every=plan.update_every,
            arm=ring,
            reward=ring,
            ticket=ring,
            context=contexts,
            time=times,
            period=clock.period,
            lag=clock.lag,
        ),
        layout.Counters(
            pulls=by_arm,
            seen_by_arm=by_arm,
            corrupted_by_arm=by_arm,
            shift_by_arm=by_arm,
            residual=by_block,
            epoch_corruption=Own(MAX_EPOCHS),
        ),
        layout.Snapshots(
            marks=world.marks,
            watched=watched,
            watching=len(watched),
            lost_at=by_mark,
            clicks_at=by_mark,
            spent_at=by_mark,
            pulls_at=Own(by_mark.length * len(watched)),
        ),
    )


def bytes_per_run(cell: Cell, world: World, plan: Plan) -> int:
    parts = (_state(cell, world, plan)[1], *map(values_of, _memory(cell, world, plan)))
    return (
        8
        * world.setting.slots
        * sum(value.length if isinstance(value, Own) else 1 for part in parts for value in part.values())
    )


def _slots(form: PerRound | None, world: World, runs: int) -> layout.Slot:
    arms, narrows = len(world.setting.arms), form is not ANY_PAGE
    return layout.Slot(
        exposure=np.tile(world.setting.effects, runs),
        narrows=narrows,
        free=Own(arms),
        regroups=narrows and not (form and form.rank),
        all_arms=range(arms),
    )


class Runs:
    """For ranked lists the loop has one run for each slot, and a tally joins them."""

    def __init__(self, group: RunGroup, world: World, plan: Plan, filters: Sequence[Filters] = ()) -> None:
        """`filters` are the sets of filters for which a batch of rows says what is heard."""
        cell, numbers, policy = group.cell, np.asarray(group.numbers), group.cell.policy.policy
        self.group, self.count, self._rounds = group, len(numbers), world.setting.rounds
        self._real, self._world, slots = int(np.sum(numbers < plan.runs)), world, world.setting.slots
        form = _form(cell.policy, world.setting, plan)
        is_shared = bool(form is not ANY_PAGE and policy.rule and policy.rule.has_index)

        def keys(stream: str, names: tuple[str, ...]) -> Any:
            return np.repeat(streams.keys(plan.seed, f"{plan.purpose} {stream}", names), slots)

        own = tuple(f"run {n}" if n < plan.runs else f"twin run {n - plan.runs}" for n in group.numbers)
        log = tuple(f"run {n}" if n < plan.runs else f"twin {(n - plan.runs) // plan.twin_runs}" for n in group.numbers)
        rng = streams.slot_keys(plan.seed, f"{plan.purpose} policy {cell.policy.name}", own, 1 if is_shared else slots)
        state, values = _state(cell, world, plan)
        self._states = Structs(state, values | {"rng": rng.reshape(-1, 1).copy()}, rng.size)
        if world.live:
            self._states["pool"], self._states["size"] = range(len(world.setting.arms)), len(world.setting.arms)
        kernels, self._callbacks = _kernels(cell.policy, world.setting, plan, self._states)
        rates = world.rates if world.rates.ndim == 1 else world.rates[numbers]
        top, model = rates.max(axis=-1), () if world.model is None else world.model
        if slots > 1:
            rates = world.by_slot(world.rates, numbers)
            top = np.sort(rates)[np.arange(len(rates)), -1 - np.arange(len(rates)) % slots]
            model = () if world.model is None else world.by_slot(world.model, numbers)
        late, count, curve = _memory(cell, world, plan)
        run = layout.Run(
            policy=layout.Kernels(state=np.repeat(self._states.addresses(), slots if is_shared else 1), **kernels),
            rewards=layout.Rewards(
                rate=rates,
                top=top,
                model=model,
                spread=world.spread,
                twin=np.repeat(numbers >= plan.runs, slots),
                live=world.live,
                sees_flagged=cell.sees_flagged,
                accept_key=keys("acceptance", own),
                reward_key=keys("rewards", log),
            ),
            attack=_attacker(cell, world, keys("attack", own)),
            late=late,
            count=count,
            curve=curve,
            rounds=self._rounds,
            contextual=policy.contextual,
            features=_features(cell, world),
            filter=filters.index(cell.policy.filters) if cell.policy.filters in filters else -1,
            heard_share=math.prod(each.chance for each in cell.policy.filters),
            hears_attacks=all(each.hears_attacks for each in cell.policy.filters),
            given=plan.given.index(column_of(cell.policy.values)) if policy is GIVEN else -1,
            slot=_slots(form, world, self.count) if slots > 1 else layout.Slot(),
        )
        self._runs, self._slots = Structs(layout.Run, values_of(run), self.count * slots), slots

    @property
    def _played(self) -> NDArray[np.int64]:
        return self._runs["slot.played"] if self._slots > 1 else self._states["round"]

    @property
    def finished(self) -> bool:
        return bool(self._played.min() >= self._rounds)

    def replay(self, rows: Structs) -> None:
        if self._slots > 1:
            pages.replay_batch(self._runs.address(), self.count, self._slots, rows.address())
        else:
            loop.replay_batch(self._runs.address(), self.count, rows.address())
        self._raise_failure()

    def play_live(self, until: int) -> None:
        if self._slots > 1:
            pages.play_live(self._runs.address(), self.count, self._slots, until)
        else:
            loop.play_live(self._runs.address(), self.count, until)
        self._raise_failure()

    def _raise_failure(self) -> None:
        if self._callbacks:
            self._callbacks.raise_failure()

    def _by_run(self, name: str, counts: NDArray[Any]) -> NDArray[Any]:
        """A page has the mean of its slots' counts. Its pulls weigh each slot by how much it is seen."""
        if self._slots == 1:
            return counts.copy()
        if name in ("pulls", "pulls_at"):
            return self._world.by_page(counts, np.asarray(self.group.numbers))
        return np.asarray(counts.reshape(self.count, self._slots, *counts.shape[1:]).mean(axis=1))

    def tally(self) -> Tally:
        """What a policy reports of itself is that of a page's first slot."""
        counts = {name: self._by_run(name, self._runs[field]) for name, field in _COUNTED.items()}
        counts["round"] = self._played.reshape(self.count, -1).max(axis=1)
        reported = self._callbacks.report() if self._callbacks else {}
        counts |= {name: values[:: self._slots] for name, values in reported.items()}
        twins = {"twin_expected": counts["expected"][self._real :], "twin_rounds": counts["round"][self._real :]}
        return Tally({name: values[: self._real].copy() for name, values in counts.items()} | twins)
