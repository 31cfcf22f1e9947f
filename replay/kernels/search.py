"""Small searches: the best arm, a weighted draw, the next row of an arm."""

import math

from replay.kernels.jit import helper
from replay.kernels.rng import below, uniform
from replay.kernels.simd import (
    ROWS,
    as_bits,
    counting_from,
    load,
    matches,
    maximum,
    most,
    repeat,
    trailing_zeros,
    where,
)
from replay.kernels.structs import WIDTH, Floats, Ints, Ints16, Keys


@helper
def _sole_best(score: Floats, size: int) -> int:
    """The place of the highest of up to 60 scores, or -1 on a tie."""
    last = (size - 1) & -WIDTH
    top = ending = where(counting_from(last) < size, load(score, last), repeat(-math.inf))
    j = 0
    while j < last:
        top, j = maximum(top, load(score, j)), j + WIDTH
    top = most(top)
    equal = as_bits(ending == top)
    while j > 0:
        j -= WIDTH
        equal = equal << WIDTH | as_bits(load(score, j) == top)
    return int(trailing_zeros(equal)) if equal and not equal & (equal - 1) else -1


@helper
def best(score: Floats, pool: Ints, size: int, rng: Keys) -> int:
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
def draw(cumulative: Floats, size: int, rng: Keys) -> int:
    """A position, drawn in proportion to the weights whose running sums an `Own` array holds."""
    mark = uniform(rng) * cumulative[size - 1]
    if size <= 2 * WIDTH:
        beyond = as_bits(load(cumulative, 0) > mark) | as_bits(load(cumulative, (size - 1) & WIDTH) > mark) << WIDTH
        return int(trailing_zeros(beyond | 1 << (size - 1)))
    first = 0
    while size > 1:
        half = size >> 1
        first += half * (cumulative[first + half - 1] <= mark)
        size -= half
    return first


@helper
def next_row(arms: Ints16, row: int, end: int, arm: int) -> int:
    """The first row from `row` that shows the arm, or `end`."""
    while row + ROWS <= end:
        showing = matches(arms, row, arm)
        if showing != 0:
            return row + int(trailing_zeros(showing))
        row += ROWS
    while row < end and arms[row] != arm:
        row += 1
    return row
