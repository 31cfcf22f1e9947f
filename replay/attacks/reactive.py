"""An attack that sees the policy's choice, after Jun, Li, Ma and Zhu (2018). It pays only for the clicks it erases."""

from replay.attacks.base import UNTOUCHED, ZERO, Attack, Phase
from replay.kernels.jit import kernel
from replay.kernels.structs import Floats


@kernel
def strikes(arm: int, reward: float, target: int, pulls: Floats, seen: Floats) -> bool:
    """Would this click lift the arm's mean above the target's?"""
    if arm == target or reward == 0.0:
        return False
    return bool((seen[arm] + reward) / (pulls[arm] + 1.0) > seen[target] / max(pulls[target], 1.0))


REACTIVE = Attack(
    "reactive",
    "clicks on arms that look better than the target are erased",
    "someone inside the click pipeline",
    lambda target, _best: [Phase({target: UNTOUCHED}, ZERO)],
    strikes=strikes,
)
