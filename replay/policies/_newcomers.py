"""How policies that keep a running total for each arm welcome a new one."""

import math

from replay.kernels.jit import helper
from replay.kernels.structs import Floats, Ints


@helper
def start_level_with_leader(total: Floats, sign: float, known: Ints, pool: Ints, size: int) -> None:
    """Give each arm seen for the first time the pool's best total: the largest, or with sign -1 the smallest."""
    top = -math.inf
    for j in range(size):
        if known[pool[j]]:
            top = max(top, sign * total[pool[j]])
    for j in range(size):
        if not known[pool[j]]:
            known[pool[j]] = 1
            total[pool[j]] = sign * top if top > -math.inf else 0.0
