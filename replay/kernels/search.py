"""Small searches: the best arm, a weighted draw, the next row of an arm."""

import math
from typing import Any

from llvmlite import ir

from replay.kernels.kinds import LANES
from replay.kernels.lanes import as_bits, counting_from, emit_load, emit_repeat, load, most, trailing_zeros, where
from replay.kernels.parts import helper, intrinsic
from replay.kernels.rng import below, uniform
from replay.kernels.structs import INT, INTS16, Pointer

_ROWS = 64
"""How many rows are looked at in one step."""


@intrinsic(INT(INTS16, INT, INT))
def _rows_showing(builder: Any, arms: Any, start: Any, arm: Any) -> Any:
    """A bit for each of the `_ROWS` rows from `start` that shows the arm."""
    wanted = emit_repeat(builder, builder.trunc(arm, ir.IntType(16)), _ROWS)
    equal = builder.icmp_signed("==", emit_load(builder, arms, start, _ROWS), wanted)
    return builder.bitcast(equal, ir.IntType(_ROWS))


@helper
def _sole_best(score: Pointer, size: int) -> int:
    """The place of the highest of up to 60 scores, or -1 on a tie."""
    last = (size - 1) & -LANES
    top = ending = where(counting_from(last) < size, load(score, last), -math.inf)
    j = 0
    while j < last:
        top, j = max(top, load(score, j)), j + LANES
    top = most(top)
    equal = as_bits(ending == top)
    while j > 0:
        j -= LANES
        equal = equal << LANES | as_bits(load(score, j) == top)
    return int(trailing_zeros(equal)) if equal and not equal & (equal - 1) else -1


@helper
def best(score: Pointer, pool: Pointer, size: int, rng: Pointer) -> int:
    """The arm of the pool with the highest score, in an `Own` array. Ties fall at random, so order never matters."""
    if size <= 60 and pool[size - 1] == size - 1:  # pools are sorted, so this one is 0, 1, 2, ...
        place = _sole_best(score, size)
        if place >= 0:
            return place
    top = -math.inf
    for j in range(size):
        top = max(top, score[pool[j]])
    ties, arm = 0, int(pool[0])
    for j in range(size):
        tied = score[pool[j]] == top
        ties += tied
        arm = pool[j] if tied else arm
    if ties > 1:
        skip = below(rng, ties)
        for j in range(size):
            skip -= score[pool[j]] == top
            if skip < 0:
                return int(pool[j])
    return arm


@helper
def draw(cumulative: Pointer, size: int, rng: Pointer) -> int:
    """A position, drawn in proportion to the weights whose running sums an `Own` array holds."""
    mark = uniform(rng) * cumulative[size - 1]
    if size <= 2 * LANES:
        beyond = as_bits(load(cumulative, 0) > mark) | as_bits(load(cumulative, (size - 1) & LANES) > mark) << LANES
        return int(trailing_zeros(beyond | 1 << (size - 1)))
    first = 0
    while size > 1:
        half = size >> 1
        first += half * (cumulative[first + half - 1] <= mark)
        size -= half
    return first


@helper
def next_row(arms: Pointer, row: int, end: int, arm: int) -> int:
    """The first row from `row` that shows the arm, or `end`."""
    while row + _ROWS <= end:
        showing = _rows_showing(arms, row, arm)
        if showing != 0:
            return row + int(trailing_zeros(showing))
        row += _ROWS
    while row < end and arms[row] != arm:
        row += 1
    return row
