"""The defences, which are parameters of any policy. A new one is a file in this folder and a line below."""

from replay.policies.defences import burn_in, cap, floor, half_life, lock, per_user, screen, sticky, trusted
from replay.policies.defences.base import Filter, Wrapper

FILTERS: list[type[Filter]] = [cap.Cap, per_user.PerUser, trusted.Trusted]
WRAPPERS: list[type[Wrapper]] = [
    screen.Screen,
    half_life.HalfLife,
    floor.Floor,
    burn_in.BurnIn,
    lock.Lock,
    sticky.Sticky,
]
"""The innermost comes first."""
DEFENCES: dict[str, type[Filter] | type[Wrapper]] = {each.name: each for each in FILTERS}
DEFENCES |= {each.name: each for each in WRAPPERS}
