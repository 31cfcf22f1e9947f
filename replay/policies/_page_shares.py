"""Each slot's shares of the items, such that pages without a repeated item can have them.

They can if each slot's shares add up to 1 and each item's to 1 at most (Birkhoff and von Neumann).
"""

import numpy as np

from replay.kernels.jit import compiled, helper
from replay.policies.rule import Bools, Floats

_TRACE = 1e-12
"""Added to every share, so that a slot whose items are all taken splits equally among the rest."""


@helper
def _fill(share: Floats, free: Floats) -> None:
    """Scale the shares to add up to 1, with none above what is free of its item, and take them from that."""
    scale = 0.0
    for _ in range(len(share)):
        full = rest = 0.0
        for i in range(len(share)):
            is_full = scale * share[i] >= free[i]
            full, rest = full + is_full * free[i], rest + (not is_full) * share[i]
        if not (rest > 0.0 and (1.0 - full) / rest > scale):
            break
        scale = (1.0 - full) / rest
    for i in range(len(share)):
        share[i] = min(scale * share[i], free[i])
        free[i] -= share[i]


@compiled
def without_repeats(wanted: Floats, offered: Bools, in_turn: bool) -> Floats:
    """By run, slot and item. Slots that choose `in_turn` draw from their wanted shares q among the items still free:

        share_i = P(i is free) q_i / (q_i + sum over j != i of q_j P(j is free | i is free))

    This puts the mean of a denominator in its place, which is exact for equal shares and after a slot that is certain.
    Otherwise the wanted shares are a page's already, and only their numerical error is taken out.
    """
    runs, slots, items = wanted.shape
    shares, free = np.zeros(wanted.shape), np.zeros(items)
    for run in range(runs):
        for i in range(items):
            free[i] = offered[i]
        for slot in range(slots):
            q, share, total, taken = wanted[run, slot], shares[run, slot], 0.0, 0.0
            for i in range(items):
                share[i] = (q[i] + _TRACE) * offered[i]
                total, taken = total + share[i], taken + share[i] * (1.0 - free[i])
            for i in range(items if in_turn and slot else 0):
                others = (taken - share[i] * (1.0 - free[i])) * slot / max(slot - 1.0 + free[i], _TRACE)
                share[i] *= free[i] / max(total - others, share[i], _TRACE)
            _fill(share, free)
    return shares
