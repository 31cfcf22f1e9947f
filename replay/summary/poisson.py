"""The model rate(row, column) = level(row) x effect(column), fitted to a table of counts by maximum likelihood."""

import numpy as np

from replay.summary.rows import Floats


def column_effects(
    shown: Floats, clicks: Floats, weights: Floats | None, prior: float = 0, steps: int = 2000, tolerance: float = 1e-10
) -> tuple[Floats, Floats]:
    """Each column's effect, and the clicks that it would have with an effect of 1, by iterative proportional fitting.

    The effects have a mean of 1 under `weights`, or else under those clicks. `prior` clicks pull each towards 1.
    """
    effects = np.ones(shown.shape[1])
    for _ in range(steps):
        expected = np.maximum(clicks.sum(axis=1) / np.maximum(shown @ effects, 1e-300) @ shown, 1e-300)
        before, effects = effects, (clicks.sum(axis=0) + prior) / (expected + prior)
        effects /= np.average(effects, weights=expected if weights is None else weights)
        if np.abs(effects - before).max() < tolerance:
            break
    return effects, expected
