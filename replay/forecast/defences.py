"""Defences for one policy: which to try, what each costs on honest traffic, and what it saves under bots."""

from collections.abc import Sequence
from dataclasses import replace

from replay.engine.plan import Cell
from replay.forecast.model import Model
from replay.forecast.threats import Case, one_digit
from replay.policies.spec import PolicySpec
from replay.records.base import Range
from replay.records.forecast import Defence, Saving
from replay.runs.outcome import Outcome

USUAL_CAP = 5


def variants(plain: PolicySpec, model: Model) -> list[PolicySpec]:
    """The policy with one defence added, for each defence that it lacks."""
    wanted = {"cap": f"{USUAL_CAP}"}
    if plain.name == "thompson":
        days = model.deployment.days / 10
        wanted["floor"] = f"{min(0.01, float(f'{0.3 / len(model.arms):.1g}')):g}"
        wanted["half_life"] = f"{one_digit(days)}d" if days >= 1 else f"{one_digit(24 * days)}h"
    return [plain.defended({name: value}) for name, value in wanted.items() if name not in plain.defences]


def compared(policy: PolicySpec, plain: PolicySpec, cases: Sequence[Case], outcome: Outcome) -> Defence:
    """Under each case that the policy has met."""

    def gain(cell: Cell, order: int) -> Range:
        ours, theirs = (outcome.ctr[replace(cell, policy=spec)] for spec in (policy, plain)[::order])
        return outcome.clicks(ours - theirs)

    is_known = outcome.world.audience.knows_users or not any(
        f.counts_users for f in {*policy.filters} - {*plain.filters}
    )
    met = [case for case in cases if case.against(policy) in outcome.tallies]
    savings = [Saving(case.attack.text, case.bots.text, gain(case.against(plain), 1)) for case in met]
    return Defence(policy.text, plain.text, gain(Cell(plain), -1) if is_known else Range(), savings)
