"""Defences for one policy: which to try, what each costs on honest traffic, and what it saves under bots."""

from collections.abc import Sequence
from dataclasses import replace

from replay.engine.plan import Cell
from replay.forecast.botnets import one_digit
from replay.forecast.model import Model
from replay.policies.spec import PolicySpec
from replay.records.base import Range
from replay.records.forecast import Defence, Saving
from replay.runs.outcome import Outcome

USUAL_CAP = 5


def variants(plain: PolicySpec, model: Model) -> list[PolicySpec]:
    """The policy with one defence added, for each defence that it lacks."""
    assert model.deployment.pace.a_day is not None
    wanted = {"cap": f"{USUAL_CAP}"}
    if plain.name == "thompson":
        days = model.deployment.horizon / model.deployment.pace.a_day / 10
        wanted["floor"] = f"{min(0.01, float(f'{0.3 / len(model.arms):.1g}')):g}"
        wanted["half_life"] = f"{one_digit(days)}d" if days >= 1 else f"{one_digit(24 * days)}h"
    return [plain.defended({name: value}) for name, value in wanted.items() if name not in plain.defences]


def compared(policy: PolicySpec, plain: PolicySpec, bots: Sequence[Cell], outcome: Outcome) -> Defence:
    """`bots` are the plain policy's cells under bots."""

    def gain(cell: Cell, order: int) -> Range:
        ours, theirs = (outcome.ctr[replace(cell, policy=spec)] for spec in (policy, plain)[::order])
        return outcome.clicks(ours - theirs)

    is_known = policy.filters == plain.filters or outcome.world.audience.knows_users
    savings = [Saving(cell.attack.text, cell.bots.text, gain(cell, 1)) for cell in bots if cell.attack and cell.bots]
    return Defence(policy.text, plain.text, gain(Cell(plain), -1) if is_known else Range(), savings)
