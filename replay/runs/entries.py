"""Each cell's entry in the results."""

from typing import Any

import numpy as np
from msgspec import UNSET

from replay.engine.plan import Cell, Tally
from replay.engine.world import World
from replay.records.base import Range, number
from replay.records.entries import Curve, Entry, Epoch, WithoutFlagged
from replay.runs.outcome import Outcome
from replay.stats.estimate import Floats, Interval


def _names(cell: Cell, world: World) -> dict[str, Any]:
    """The fields of a `Score` that say what was played."""
    target, rounds = world.target(cell), world.setting.rounds
    return {
        "policy": cell.policy.text,
        "attack": cell.attack.text if cell.attack else None,
        "budget": cell.budget,
        "budget_share": number(cell.budget / rounds) if rounds else None,
        "target": None if target is None else world.setting.arms[target],
        "contextual": cell.policy.policy.contextual,
        "outside_guarantee": bool(cell.attack and cell.attack.attack.sees_choice),
    }


def score(cell: Cell, outcome: Outcome) -> dict[str, Any]:
    """The fields that the entries of a replay and of a forecast share."""
    return _names(cell, outcome.world) | {
        "ctr": outcome.rate(outcome.ctr[cell]),
        "regret": outcome.regret(cell).record(),
        "lift": outcome.lift(cell),
        "loss": outcome.gain(Cell(cell.policy), over=cell) if cell.attack else Range(0.0, 0.0, 0.0),
    }


def _other_regrets(tally: Tally, totals: Floats | None) -> tuple[float, float]:
    """The BARBAR paper's section 5.2: realised regret on corrupted rewards, and regret on uncorrupted rounds only."""
    if totals is None:
        return np.nan, np.nan
    realised = (totals + tally["shift_by_arm"]).max(axis=1) - tally["seen"]
    uncorrupted = (totals - tally["corrupted_by_arm"]).max(axis=1) - (tally["clicks"] - tally["corrupted_clicks"])
    return float(realised.mean()), float(uncorrupted.mean())


def entry(cell: Cell, scenario: str | None, world: World, outcome: Outcome | None, *, curves: bool) -> Entry:
    """Without an outcome, as when the log leaves no rounds, it only says what was to be played."""
    if outcome is None:
        return Entry(**_names(cell, world), pulls=dict.fromkeys(world.setting.arms), scenario=scenario)
    tally, ctr = outcome.tallies[cell], outcome.ctr[cell]
    pulls = tally.per_round("pulls").mean(axis=0)
    target = world.target(cell)
    units = world.units
    scale = world.units.scale
    realised, uncorrupted = _other_regrets(tally, outcome.arm_totals(cell))
    fake, lost = scale * float(tally["fake"].mean()), outcome.total(outcome.ctr[Cell(cell.policy)].mean - ctr.mean)
    seen = float(np.mean(units.offset * tally["round"] + scale * tally["seen"]))
    observed = ctr.mean + float((tally.per_round("seen") - tally.per_round("clicks")).mean())
    return Entry(
        **score(cell, outcome),
        observed_ctr=number(units.level(min(max(observed, 0), 1))),
        corruption=number(scale * tally["corruption"].mean()),
        realised_regret=number(scale * realised),
        uncorrupted_regret=number(scale * uncorrupted),
        best_arm_share=number(tally.per_round("on_top").mean() if world.arms_change else pulls[world.best]),
        target_share=None if target is None else number(pulls[target]),
        fake_clicks=number(fake),
        erased_clicks=number(scale * tally["erased"].mean()),
        fake_share=number(fake / seen) if seen else None,
        loss_per_fake_click=number(lost / fake) if cell.attack and fake else None,
        curve=_curve(cell, outcome, outcome.regret(cell)) if curves else None,
        pulls=dict(zip(world.setting.arms, map(number, pulls.tolist()), strict=True)),
        without_flagged=_without_flagged(cell, outcome) or UNSET,
        epochs=_epochs(tally, world) if world.setting.explain and "record_start" in tally.counts else UNSET,
        scenario=scenario,
    )


def _without_flagged(cell: Cell, outcome: Outcome) -> WithoutFlagged | None:
    if (cleaned := cell.unflagged) not in outcome.ctr:
        return None
    ctr, regret = outcome.rate(outcome.ctr[cleaned]), outcome.regret(cleaned).record()
    return WithoutFlagged(ctr, regret, outcome.gain(cleaned, over=cell))


def _curve(cell: Cell, outcome: Outcome, regret: Interval) -> Curve:
    """Regret takes its shape from the pulls and the arms' gaps, and is scaled to end at the estimate.

    A contextual policy is not described by its pulls, so its shape is that of its clicks.
    """
    world, tally = outcome.world, outcome.tallies[cell]
    marks, watched = world.marks, world.watched(cell)
    steps = np.diff(marks, prepend=0)

    def running(name: str) -> np.ndarray:
        """The mean over runs. One that the log cut short stays where it stopped."""
        by_run = tally[name].reshape(len(tally[name]), len(marks), -1)
        return np.asarray(np.maximum.accumulate(by_run, axis=1).mean(axis=0))

    lost, elapsed = running("lost_at")[:, 0], marks / marks[-1]
    shape = lost / lost[-1] if lost[-1] > 0 else elapsed
    middle = regret.mean * shape
    if cell.policy.policy.contextual:
        clicks = world.units.scale * running("clicks_at")[:, 0]
        middle, shape = (regret.mean + clicks[-1]) * elapsed - clicks, np.sqrt(elapsed)
    shares = np.diff(running("pulls_at"), axis=0, prepend=0) / steps[:, None]

    fine = 4 - int(np.floor(np.log10(world.units.scale)))

    def listed(values: np.ndarray, digits: int = 4) -> list[float | None]:
        return [number(value) for value in values.round(digits).tolist()]

    return Curve(
        rounds=marks.tolist(),
        regret=listed(middle, fine),
        low=listed(middle + (regret.low - regret.mean) * shape, fine),
        high=listed(middle + (regret.high - regret.mean) * shape, fine),
        attacked=listed(np.diff(running("spent_at")[:, 0], prepend=0) / steps),
        pulls={world.setting.arms[arm]: listed(shares[:, k]) for k, arm in enumerate(watched)},
    )


def _epochs(tally: Tally, world: World) -> list[Epoch]:
    """The first run's epochs: an average over runs would blur their ends."""
    arms, starts = world.setting.arms, [int(start) for start in tally["record_start"][0] if start >= 0]
    planned, gaps = (tally[name][0].reshape(-1, len(arms)) for name in ("record_planned", "record_gap"))
    ends = [*starts[1:], int(min(tally["round"][0], starts[-1] + np.ceil(planned[len(starts) - 1].sum())))]
    return [
        Epoch(
            epoch=m + 1,
            start=start,
            length=int(np.ceil(round(planned[m].sum(), 6))),
            played=end - start,
            corruption=number(world.units.scale * tally["epoch_corruption"][0][m]),
            planned=dict(zip(arms, map(number, planned[m]), strict=True)),
            gaps=dict(zip(arms, map(number, world.units.scale * gaps[m]), strict=True)),
        )
        for m, (start, end) in enumerate(zip(starts, ends, strict=True))
        if end > start
    ]
