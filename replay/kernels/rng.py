"""Random numbers for kernels, from SplitMix64 (Steele, Lea and Flood 2014).

The generator is a function of a key and a position. A coin tied to a row or a round therefore falls the same way
however the log is cut into batches, and runs that share a key share their coins.
"""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from replay.kernels.jit import helper
from replay.kernels.simd import (
    Vector,
    as_bits,
    as_floats,
    counting_from,
    load,
    maximum,
    minimum,
    repeat,
    store,
    table,
    trailing_zeros,
    where,
)
from replay.kernels.structs import WIDTH, Floats, Keys

Bits = TypeVar("Bits", np.uint64, Vector)

_STEP = np.uint64(0x9E3779B97F4A7C15)
_LAYERS = 256
_TAIL = 3.6541528853610088
"""Where the tail begins in a 256-layer ziggurat for the normal law (Marsaglia and Tsang 2000)."""


def _ziggurat() -> NDArray[np.float64]:
    """The half-width of each layer, from the bottom up. All layers have one area."""
    height = math.exp(-0.5 * _TAIL**2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    widths = [area / height, _TAIL]
    for _ in range(_LAYERS - 2):
        height += area / widths[-1]
        widths.append(math.sqrt(-2 * math.log(height)))
    return np.array([*widths, 0.0])


_WIDTH = _ziggurat()
_HEIGHT = np.exp(-0.5 * _WIDTH**2)
_widths, _inner_widths = table(_WIDTH[:-1] * 2.0**-43), table(_WIDTH[1:])
_SIGN = np.uint64(1 << 63)


@helper
def _scramble(z: Bits) -> Bits:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    scrambled: Bits = z ^ (z >> np.uint64(31))
    return scrambled


@helper
def _unit(bits: np.uint64) -> float:
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


@helper
def _next(rng: Keys) -> np.uint64:
    state: np.uint64 = rng[0] + _STEP
    rng[0] = state
    return _scramble(state)


@helper
def uniform_at(key: np.uint64, position: int) -> float:
    """The number in [0, 1) at a position of a stream."""
    return _unit(_scramble(key + _STEP * np.uint64(position)))


@helper
def uniform(rng: Keys) -> float:
    """The stream's next number in [0, 1)."""
    return _unit(_next(rng))


@helper
def below(rng: Keys, count: int) -> int:
    return int(uniform(rng) * count)


@helper
def _in_layer(bits: np.uint64) -> tuple[float, bool]:
    """A point of a random layer, from the low 8 and high 44 bits, and whether it is surely under the curve."""
    layer = bits & np.uint64(_LAYERS - 1)
    x: float = ((np.int64(bits) >> 20) + 0.5) * 2.0**-43 * _WIDTH[layer]
    return x, abs(x) < _WIDTH[layer + np.uint64(1)]


@helper
def _normal_from(rng: Keys, bits: np.uint64) -> float:
    while True:
        x, inside = _in_layer(bits)
        if inside:
            return x
        layer = np.int64(bits & np.uint64(_LAYERS - 1))
        while layer == 0:
            beyond = -math.log(1.0 - uniform(rng)) / _TAIL
            if -2.0 * math.log(1.0 - uniform(rng)) > beyond * beyond:
                return math.copysign(_TAIL + beyond, x)
        if _HEIGHT[layer] + uniform(rng) * (_HEIGHT[layer + 1] - _HEIGHT[layer]) < math.exp(-0.5 * x * x):
            return x
        bits = _next(rng)


@helper
def gamma_step(shape: float) -> float:
    """The constant that a Gamma draw needs for a shape. Worth keeping while the shape stands."""
    return 1.0 / math.sqrt(9.0 * shape - 3.0)


@helper
def _coarse_uniform(bits: np.uint64) -> float:
    """The first 12 binary digits of a uniform number, from the bits that `_in_layer` leaves."""
    return float(np.int64(bits >> np.uint64(8)) & 4095) / 4096


@helper
def _surely_accepted(x: float, step: float, u: float) -> bool:
    """A Gamma proposal is refused with probability at most step^2 x^4 / (12 min(1 + step x, 1))."""
    root = step * x * x
    return 12.0 * u * min(1.0 + step * x, 1.0) > root * root


@helper
def _gamma_from(rng: Keys, bits: np.uint64, shape: float, step: float) -> float:
    d = shape - 1.0 / 3.0
    while True:
        x, u = _normal_from(rng, bits), _coarse_uniform(bits) + uniform(rng) / 4096
        base = 1.0 + step * x
        v = base * (base * base)
        if _surely_accepted(x, step, u) or (v > 0.0 and math.log1p(-u) < 0.5 * x * x + d * (1.0 - v + math.log(v))):
            return d * v
        bits = _next(rng)


@helper
def _proposals(bits: Vector, shape: Vector, step: Vector) -> Vector:
    """The first try of `_gamma_from`, or -1 where `bits` do not settle it."""
    layer = bits & (_LAYERS - 1)
    x = (as_floats((bits ^ _SIGN) >> 20) + (0.5 - 2.0**43)) * _widths(layer)
    inside = maximum(x, 0.0 - x) < _inner_widths(layer)
    u, root, base = as_floats((bits >> 8) & 4095) * 2.0**-12, step * x * x, 1.0 + step * x
    settled = inside & (12.0 * u * minimum(base, repeat(1.0)) > root * root)  # as in `_surely_accepted`
    return where(settled, (shape - 1.0 / 3.0) * (base * (base * base)), repeat(-1.0))


@helper
def gammas(rng: Keys, count: int, shape: Floats, step: Floats, out: Floats) -> None:
    """Exact Gamma draws for shapes >= 1 (Marsaglia and Tsang 2000). Nearly all are settled four at a time,
    and the few left are finished singly. The arrays must be `Own` ones, which are padded."""
    start, k, lowest = rng[0], 0, repeat(0.0)
    rng[0] = start + _STEP * np.uint64(count)
    states = start + _STEP * counting_from(1)
    while k < count:
        values = _proposals(_scramble(states), load(shape, k), load(step, k))
        store(out, k, values)
        k, states, lowest = k + WIDTH, states + _STEP * np.uint64(WIDTH), minimum(lowest, values * load(step, k))
    if not as_bits(lowest < 0.0):  # the padding after the last draw has no step
        return
    for first in range(0, count, 64):
        unsettled = 0
        for k in range(first, min(first + 64, count), WIDTH):
            unsettled |= as_bits(load(out, k) < 0.0) << (k - first)
        while unsettled:
            k, unsettled = first + trailing_zeros(unsettled), unsettled & (unsettled - 1)
            if k < count:
                out[k] = _gamma_from(rng, _scramble(start + _STEP * np.uint64(k + 1)), shape[k], step[k])
