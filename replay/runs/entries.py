"""Each cell's entry in the results."""

from dataclasses import replace

import msgspec
import numpy as np

from replay.engine.plan import Cell, World
from replay.engine.tally import Tally
from replay.records.base import Range
from replay.records.entries import Curve, Entry, Epoch, Score, WithoutFlagged
from replay.runs.outcome import Outcome
from replay.runs.values import interval, number
from replay.stats import scores
from replay.stats.estimate import Interval


def _unscored(cell: Cell, world: World) -> Score:
    target, rounds = world.target(cell), world.setting.rounds
    return Score(
        policy=cell.policy.text,
        attack=cell.attack.text if cell.attack else None,
        budget=cell.budget,
        budget_share=number(cell.budget / rounds) if rounds else None,
        target=None if target is None else world.setting.arms[target],
        contextual=cell.policy.policy.contextual,
        outside_guarantee=bool(cell.attack and cell.attack.attack.sees_choice),
    )


def score(cell: Cell, outcome: Outcome) -> Score:
    ctr, regret, lift = outcome.rate(outcome.ctr[cell]), interval(outcome.regret(cell)), outcome.lift(cell)
    return msgspec.structs.replace(_unscored(cell, outcome.world), ctr=ctr, regret=regret, lift=lift)


def blank_entry(cell: Cell, scenario: str | None, world: World) -> Entry:
    """The entry of a cell that could play no round."""
    pulls = dict.fromkeys(world.setting.arms)
    return Entry(**msgspec.structs.asdict(_unscored(cell, world)), pulls=pulls, scenario=scenario)


def entry(cell: Cell, scenario: str | None, outcome: Outcome, *, curves: bool) -> Entry:
    world, tally, ctr = outcome.world, outcome.tallies[cell], outcome.ctr[cell]
    pulls, totals = tally.per_round("pulls").mean(axis=0), outcome.scorer.arm_totals(tally)
    loss, target = outcome.ctr[Cell(cell.policy)] - ctr, world.target(cell)
    realised, uncorrupted = (np.nan, np.nan) if totals is None else scores.other_regrets(tally, totals)
    units, scale = world.units, world.units.scale
    fake, seen = (
        scale * float(tally["fake"].mean()),
        float(np.mean(units.offset * tally["round"] + scale * tally["seen"])),
    )
    observed = ctr.mean + float((tally.per_round("seen") - tally.per_round("clicks")).mean())
    return Entry(
        **msgspec.structs.asdict(score(cell, outcome)),
        loss=outcome.clicks(loss) if cell.attack else Range(0.0, 0.0, 0.0),
        observed_ctr=number(units.level(min(max(observed, 0), 1))),
        corruption=number(scale * tally["corruption"].mean()),
        realised_regret=number(scale * realised),
        uncorrupted_regret=number(scale * uncorrupted),
        best_arm_share=number(tally.per_round("on_top").mean() if world.changing else pulls[world.best]),
        target_share=None if target is None else number(pulls[target]),
        fake_clicks=number(fake),
        erased_clicks=number(scale * tally["erased"].mean()),
        fake_share=number(fake / seen) if seen else None,
        loss_per_fake_click=number(outcome.total(loss.mean) / fake) if cell.attack and fake else None,
        curve=_curve(cell, outcome, outcome.regret(cell)) if curves else None,
        pulls=dict(zip(world.setting.arms, map(number, pulls.tolist()), strict=True)),
        without_flagged=_without_flagged(cell, outcome) or msgspec.UNSET,
        epochs=_epochs(tally, world) if world.setting.explain and "record_start" in tally.counts else msgspec.UNSET,
        scenario=scenario,
    )


def _without_flagged(cell: Cell, outcome: Outcome) -> WithoutFlagged | None:
    if (cleaned := replace(cell, sees_flagged=False)) not in outcome.ctr:
        return None
    ctr = outcome.ctr[cleaned]
    return WithoutFlagged(outcome.rate(ctr), interval(outcome.regret(cleaned)), outcome.clicks(ctr - outcome.ctr[cell]))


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
