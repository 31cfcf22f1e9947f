"""Small versions of the calibration study. Each share of logs has the bound that its number of logs gives."""

import numpy as np
import pytest

from benchmarks import calibration
from benchmarks.calibration import Case, evenly
from replay.policies import LINE_UP
from tests.support import least_held


@pytest.mark.parametrize(
    "case",
    [
        Case(6000, evenly(2, 0.25, 0.35)),
        Case(25_000, evenly(5, 0.02, 0.04), True),
        Case(20_000, evenly(20, 0.25, 0.35)),
    ],
    ids=["2 arms", "5 skewed", "20 arms"],
)
def test_intervals_hold_the_truth_and_are_not_wasteful(case):
    scores = calibration.calibrate(case, logs=40, truth_runs=400)
    for figure in ("ctr", "regret"):
        chosen = [score for score in scores if score.figure == figure]
        assert np.mean([score.coverage for score in chosen]) >= 0.9
        assert min(score.coverage for score in chosen) >= least_held(40, shares=len(chosen))
        assert max(score.width for score in chosen) <= 2


def test_identical_arms_give_no_pick_and_no_regret():
    clean, under_fraud, includes_0 = calibration.false_picks(Case(4000, (0.1,) * 5), logs=40).values()
    assert max(clean, under_fraud) <= 0.07
    assert includes_0 >= least_held(40, shares=2 * len(LINE_UP))


def test_a_real_difference_is_found():
    (picked,) = calibration.true_picks(Case(25_000, evenly(5, 0.02, 0.05)), logs=20).values()
    assert picked >= 0.85


def test_a_projection_invents_no_lift():
    (includes_0,) = calibration.projected_lift(Case(2000, (0.1,) * 10), logs=20).values()
    assert includes_0 >= 0.9
