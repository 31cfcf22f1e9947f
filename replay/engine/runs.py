"""One group of runs in memory: set up from a plan, advanced by the compiled loops, read out as a tally."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from replay import streams
from replay.engine import layout, loop
from replay.engine.plan import Cell, Clock, Plan, RunGroup, World, needs_features
from replay.engine.tally import Tally
from replay.kernels.protocol import MAX_EPOCHS, PolicyState
from replay.kernels.structs import Keys, Own, Structs, layout_of, values_of
from replay.policies.any_rule import ANY_RULE, Rules
from replay.policies.callbacks import Callbacks
from replay.policies.custom import Instances
from replay.policies.defences.base import Filters
from replay.policies.given import GIVEN, column_of
from replay.policies.rule import Setting
from replay.policies.spec import PolicySpec

_TIMINGS = {"burst": layout.BURST, "steady": layout.STEADY, "adaptive": layout.ADAPTIVE}
_COUNTED = {name: f"count.{name}" for name in layout_of(layout.Counters).fields}
_COUNTED |= {name: f"curve.{name}" for name in layout_of(layout.Snapshots).fields if name.endswith("_at")}


def _state(cell: Cell, world: World) -> tuple[type[PolicyState], dict[str, Any]]:
    """The policy's struct, and the values that it starts with."""
    form, arms = cell.policy.per_round(world.setting), len(world.setting.arms)
    if form is None:
        return PolicyState, {"arms": arms}
    blank = {name: Own(arms) for name in layout_of(form.state).arrays if name not in ("rng", "pool", "context")}
    return form.state, {"arms": arms, **blank, **form.start(world.setting, **cell.policy.values)}


def _kernels(
    spec: PolicySpec, setting: Setting, plan: Plan, states: Structs
) -> tuple[dict[str, int], Callbacks | None]:
    """The addresses that the loop calls, and the Python objects behind them, if there are any."""
    if (form := spec.per_round(setting)) is None:
        assert spec.policy.users_class is not None
        return (instances := Instances(spec.policy.users_class, setting, states)).addresses, instances
    found = {"choose": form.choose, "update": form.update, "regroup": form.regroup}
    rules = Rules(spec.start, setting, states, plan.update_every) if form is ANY_RULE else None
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
    is_late = learns and (plan.delay > 0 or plan.update_every > 1 or plan.clock)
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
    parts = (_state(cell, world)[1], *map(values_of, _memory(cell, world, plan)))
    return 8 * sum(value.length if isinstance(value, Own) else 1 for part in parts for value in part.values())


class Runs:
    def __init__(self, group: RunGroup, world: World, plan: Plan, filters: Sequence[Filters] = ()) -> None:
        """`filters` are the sets of filters for which a batch of rows says what is heard."""
        cell, numbers, policy = group.cell, np.asarray(group.numbers), group.cell.policy.policy
        self.group, self.count, self._rounds = group, len(numbers), world.setting.rounds
        self._real = int(np.sum(numbers < plan.runs))

        def keys(stream: str, names: tuple[str, ...]) -> Any:
            return streams.keys(plan.seed, f"{plan.purpose} {stream}", names)

        own = tuple(f"run {n}" if n < plan.runs else f"twin run {n - plan.runs}" for n in group.numbers)
        log = tuple(f"run {n}" if n < plan.runs else f"twin {(n - plan.runs) // plan.twin_runs}" for n in group.numbers)
        rng = keys(f"policy {cell.policy.name}", own)[:, None].copy()
        state, values = _state(cell, world)
        self._states = Structs(state, values | {"rng": rng}, self.count)
        if world.live:
            self._states["pool"], self._states["size"] = range(len(world.setting.arms)), len(world.setting.arms)
        kernels, self._callbacks = _kernels(cell.policy, world.setting, plan, self._states)
        rates = world.rates if world.rates.ndim == 1 else world.rates[numbers]
        late, count, curve = _memory(cell, world, plan)
        run = layout.Run(
            policy=layout.Kernels(state=self._states.addresses(), **kernels),
            rewards=layout.Rewards(
                rate=rates,
                top=rates.max(axis=-1),
                model=() if world.model is None else world.model,
                spread=world.spread,
                twin=numbers >= plan.runs,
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
        )
        self._runs = Structs(layout.Run, values_of(run), self.count)

    @property
    def finished(self) -> bool:
        return bool(self._states["round"].min() >= self._rounds)

    def replay(self, rows: Structs) -> None:
        loop.replay_batch(self._runs.address(), self.count, rows.address())
        self._raise_failure()

    def play_live(self, until: int) -> None:
        loop.play_live(self._runs.address(), self.count, until)
        self._raise_failure()

    def _raise_failure(self) -> None:
        if self._callbacks:
            self._callbacks.raise_failure()

    def tally(self) -> Tally:
        real = slice(self._real)
        counts = {name: self._runs[field][real].copy() for name, field in _COUNTED.items()}
        reported = {"round": self._states["round"], **(self._callbacks.report() if self._callbacks else {})}
        counts |= {name: values[real].copy() for name, values in reported.items()}
        counts["twin_expected"] = self._runs["count.expected"][self._real :].copy()
        counts["twin_rounds"] = self._states["round"][self._real :].copy()
        return Tally(counts)
