"""The search for the attack that hurts each policy most at each budget.

Candidates are thinned in stages with more and more runs. The search has random numbers of its own, so the winner is
measured afresh afterwards.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

from replay.attacks import ATTACKS
from replay.attacks.spec import AttackSpec, parse_attack
from replay.engine.plan import Cell, Plan
from replay.progress import Progress
from replay.runs.prepared import Prepared

_TIMINGS = ("start", "0.1", "0.3", "0.5", "0.7", "steady", "adaptive")
_STAGES = ((2, 8), (6, 3), (24, 1))
"""Runs for each candidate, and how many candidates go on."""
_CELLS_A_PASS = 600


def _spell(name: str, target: str | None, when: str) -> AttackSpec:
    return parse_attack(f"{name}:target={target},when={when}" if target else f"{name}:when={when}")


def _candidates(kind: AttackSpec, arms: int) -> Iterator[AttackSpec]:
    """Every target and timing that the user left open."""
    targets: Sequence[str | None] = [kind.target]
    if kind.target == "worst" and "target" not in kind.given and arms > 2:
        targets = ["worst", "runner-up"]
    timings = [kind.when] if "when" in kind.given else _TIMINGS[:3] if kind.attack.sees_choice else _TIMINGS
    return itertools.starmap(_spell, itertools.product([kind.name], targets, timings))


def _neighbours(attack: AttackSpec) -> list[AttackSpec]:
    """The same burst a little earlier and later: for a policy with epochs, much depends on where it falls."""
    moves = [round(attack.begin + step, 2) for step in (-0.1, -0.05, 0.05, 0.1)] if attack.timing == "burst" else []
    return [_spell(attack.name, attack.target, f"{begin:g}") for begin in moves if 0 < begin < 1]


def _damage(cells: Sequence[Cell], prepared: Prepared, plan: Plan, progress: Progress) -> dict[Cell, float]:
    """By the arms' gaps, which is far less noisy than by clicks; by clicks where the policy uses context."""
    passes = [cells[first : first + _CELLS_A_PASS] for first in range(0, len(cells), _CELLS_A_PASS)]
    advance, damage = progress(f"Searching attacks, {plan.runs} runs each", len(passes)), {}
    for part in passes:
        for cell, tally in prepared.play(part, plan, advance).tallies.items():
            harm = -tally.per_round("clicks") if cell.policy.policy.contextual else tally.per_round("lost")
            damage[cell] = float(harm.mean())
    return damage


def search(prepared: Prepared, budgets: Sequence[int], progress: Progress) -> list[Cell]:
    """One cell for each policy and budget."""
    request, plan = prepared.request, prepared.plan
    kinds = request.attacks if request.options.attacks else [parse_attack(name) for name in ATTACKS]
    usual = _spell(kinds[0].name, kinds[0].target, kinds[0].when)
    movable = {kind.name for kind in kinds if "when" not in kind.given}
    everything = list({a.text: a for kind in kinds for a in _candidates(kind, len(prepared.world.ranking))}.values())
    fields = {
        Cell(policy, usual, budget): everything if policy.policy.learns and budget else [usual]
        for budget in budgets
        for policy in request.policies
    }
    for stage, (runs, survivors) in enumerate(_STAGES):
        open_fields = {key: attacks for key, attacks in fields.items() if len(attacks) > 1}
        cells = [replace(key, attack=attack) for key, attacks in open_fields.items() for attack in attacks]
        damage = _damage(cells, prepared, replace(plan, runs=runs, twins=0, purpose=f"search {stage}"), progress)
        for key, attacks in open_fields.items():
            harm = {attack: damage[replace(key, attack=attack)] for attack in attacks}
            best = sorted(harm, key=harm.__getitem__, reverse=True)[:survivors]
            if stage == 0 and best[0].name in movable:
                best += _neighbours(best[0])
            fields[key] = list(dict.fromkeys(best if survivors == 1 else [*best, usual]))
    return [replace(key, attack=attacks[0]) for key, attacks in fields.items()]
