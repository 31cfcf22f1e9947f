"""Small searches: the best arm, a weighted draw, the next row of an arm."""

import math
from typing import Any

from llvmlite import ir

from replay.kernels.parts import helper, intrinsic
from replay.kernels.rng import below, uniform
from replay.kernels.structs import FLOAT, FLOATS, INT, INTS16, Pointer

_ROWS, _SCORES = 64, 4
"""How many of each one vector instruction looks at."""


def _load(builder: Any, values: Any, start: Any, lanes: int) -> Any:
    place = builder.gep(values, [start])
    return builder.load(builder.bitcast(place, ir.VectorType(place.type.pointee, lanes).as_pointer()), align=2)


def _repeat(builder: Any, value: Any, lanes: int) -> Any:
    index = ir.IntType(32)
    one = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, index(0))
    return builder.shuffle_vector(one, one, ir.VectorType(index, lanes)(None))


@intrinsic(INT(INT))
def trailing_zeros(builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, ir.IntType(1)(0))


@intrinsic(INT(INTS16, INT, INT))
def _rows_showing(builder: Any, arms: Any, start: Any, arm: Any) -> Any:
    """A bit for each of the `_ROWS` rows from `start` that shows the arm."""
    wanted = _repeat(builder, builder.trunc(arm, ir.IntType(16)), _ROWS)
    return builder.bitcast(builder.icmp_signed("==", _load(builder, arms, start, _ROWS), wanted), ir.IntType(_ROWS))


@intrinsic(INT(FLOATS, INT, FLOAT))
def _scores_equal(builder: Any, scores: Any, start: Any, value: Any) -> Any:
    """A bit for each of the `_SCORES` scores from `start` that has the value."""
    equal = builder.fcmp_ordered("==", _load(builder, scores, start, _SCORES), _repeat(builder, value, _SCORES))
    return builder.zext(builder.bitcast(equal, ir.IntType(_SCORES)), ir.IntType(64))


@helper
def _larger(a: float, b: float) -> float:
    return a if a > b else b


@helper
def _sole_best(score: Pointer, size: int) -> int:
    """The place of the highest of 4 to 63 scores, or -1 on a tie. The last four may overlap those before them."""
    last, equal = size - _SCORES, 0
    a, b, c, d = score[last], score[last + 1], score[last + 2], score[last + 3]
    for j in range(0, last, _SCORES):
        a, b = _larger(score[j], a), _larger(score[j + 1], b)
        c, d = _larger(score[j + 2], c), _larger(score[j + 3], d)
    top = _larger(_larger(a, b), _larger(c, d))
    for j in range(0, last, _SCORES):
        equal |= _scores_equal(score, j, top) << j
    equal |= _scores_equal(score, last, top) << last
    return int(trailing_zeros(equal)) if equal and not equal & (equal - 1) else -1


@helper
def best(score: Pointer, pool: Pointer, size: int, rng: Pointer) -> int:
    """The arm of the pool with the highest score. Ties fall at random, so the order of arms never matters."""
    if _SCORES <= size < 64 and pool[size - 1] == size - 1:  # pools are sorted, so this one is 0, 1, 2, ...
        place = _sole_best(score, size)
        if place >= 0:
            return place
    top = -math.inf
    for j in range(size):
        top = _larger(score[pool[j]], top)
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
    """A position, drawn in proportion to the weights whose running sums are given."""
    mark = uniform(rng) * cumulative[size - 1]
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
