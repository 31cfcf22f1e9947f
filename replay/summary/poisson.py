"""The model rate(row, column) = level(row) x effect(column), fitted to a table of counts by maximum likelihood."""

from collections.abc import Callable

import numpy as np

from replay.summary.rows import Floats

Mean = Callable[[Floats], float]


def column_effects(
    shown: Floats,
    clicks: Floats,
    mean: Mean | None,
    prior: float = 0,
    steps: int = 2000,
    atol: float = 0,
    rtol: float = 0,
) -> tuple[Floats, Floats]:
    """Each column's effect, and the clicks that it would have with an effect of 1, by iterative proportional fitting.

    The effects are scaled to a `mean` of 1, by default the mean weighted by those clicks.
    Adding `prior` to a column's observed and expected clicks shrinks its effect towards 1.
    It stops early once a step changes them by no more than these absolute and relative tolerances.
    """
    effects = np.ones(shown.shape[1])
    for _ in range(steps):
        expected = np.maximum(clicks.sum(axis=1) / np.maximum(shown @ effects, 1e-300) @ shown, 1e-300)
        before, effects = effects, (clicks.sum(axis=0) + prior) / (expected + prior)
        effects /= mean(effects) if mean else np.average(effects, weights=expected)
        if np.allclose(effects, before, rtol, atol):
            break
    return effects, expected
