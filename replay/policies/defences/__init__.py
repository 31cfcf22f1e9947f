"""The defences, which are parameters of any policy. A new one is a file in this folder and a line below."""

from replay.policies.defences import burn_in, cap, floor, half_life, lock, per_user, screen, sticky, trusted
from replay.policies.defences.base import Filter, Wrapper

_INNERMOST_FIRST: tuple[type[Filter] | type[Wrapper], ...] = (
    *(cap.Cap, per_user.PerUser, trusted.Trusted),
    *(screen.Screen, half_life.HalfLife, burn_in.BurnIn, lock.Lock, floor.Floor, sticky.Sticky),
)
DEFENCES = {defence.name: defence for defence in _INNERMOST_FIRST}
FILTERS = [defence for defence in _INNERMOST_FIRST if issubclass(defence, Filter)]
WRAPPERS = [defence for defence in _INNERMOST_FIRST if issubclass(defence, Wrapper)]
