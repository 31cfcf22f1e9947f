"""Columns and values that change the answer: weights, unused columns, arms' names, and telling bad rows."""

import numpy as np
import polars as pl
import pytest

from adapters import ReadOptions, open_log, write_ingested
from tests.adapters.support import read, refusal

ROWS = 400
ARMS, CLICKS = ["a", "b"] * (ROWS // 2), [1, 1, 0, 0, 0, 0, 0, 0] * (ROWS // 8)


def frame(**columns):
    return pl.DataFrame({"arm": ARMS, "click": CLICKS} | columns)


def thinned(share_of_a, rows=100_000):
    """Rates of 2% and 8%, with one non-click in ten kept."""
    random = np.random.default_rng(3)
    is_a = random.random(rows) < share_of_a
    click = random.random(rows) < np.where(is_a, 0.02, 0.08)
    log = pl.DataFrame({"arm": np.where(is_a, "a", "b"), "click": click, "sample_weight": np.where(click, 1, 10)})
    return log.filter(click | (random.random(rows) < 0.1))


def estimates(log):
    """By inverse propensity, not normalised, so that they also check the scale."""
    arm, value = np.array(log.arm), np.array(log.reward) / np.array(log.propensity)
    return [value[arm == name].sum() / len(arm) for name in "ab"]


def test_weights_undo_thinning(tmp_path):
    truth = pytest.approx([0.02, 0.08], rel=0.12)
    even, skewed = thinned(0.5), thinned(0.8)
    assert estimates(read(even)) == truth and set(read(even).notes) == {"weighted", "assumed-uniform"}
    assert read(even, weight="none").propensity is None
    assert "--logging fixed" in refusal(skewed)
    assert estimates(read(skewed, split="fixed")) == truth
    assert estimates(read(skewed.with_columns(prob=pl.when(arm="a").then(0.8).otherwise(0.2)))) == truth
    write_ingested(open_log(skewed), tmp_path / "clean.parquet", logging="fixed")
    assert read(tmp_path / "clean.parquet") == read(skewed, split="fixed", batch_rows=999)


def test_a_weighted_split_that_changes_is_refused():
    assert "the split changes" in refusal(pl.concat([thinned(0.8, 20_000), thinned(0.2, 20_000)]))


def test_each_group_has_its_own_mean_weight():
    log = pl.concat(
        [
            frame(site=["x"] * ROWS, sample_weight=[1, 1, 3, 3] * 100),
            frame(site=["y"] * ROWS, sample_weight=[50] * ROWS),
        ]
    )
    x, y = (next(group.batches()).propensity for _, group in open_log(log, ReadOptions(by="site")).groups())
    assert set(x) == {1, 1 / 3} and y is None


def test_weights_that_say_nothing_new_change_nothing():
    assert read(frame(sample_weight=[5] * ROWS)) == read(frame())
    chances = [0.25, 0.75] * (ROWS // 2)
    assert read(frame(prob=chances, sample_weight=[1 / p for p in chances])) == read(frame(prob=chances))
    assert "row 1: column 'sample_weight' holds '0'" in refusal(frame(sample_weight=range(ROWS)))


@pytest.mark.parametrize(
    ("column", "values", "code", "advice"),
    [
        ("p_shown", [0.1, 0.9], "unused-propensity", "--propensity p_shown"),
        ("Serving Probability", ["10%", "90%"], "unused-propensity", "--propensity 'Serving Probability'"),
        ("weight", [1, 10], "unused-weight", "--weight weight"),
        ("sampling_rate", [1.0, 0.1], "unused-weight", "1 / the share kept"),
        ("Experiment ID", ["x", "y"], "pooled-experiments", "--by 'Experiment ID'"),
    ],
)
def test_an_unused_column_that_may_matter_draws_a_warning(column, values, code, advice):
    assert advice in read(frame(**{column: values * (ROWS // 2)})).notes[code]


def test_look_alikes_of_such_columns_draw_none():
    chances, sizes = [0.1, 0.9] * (ROWS // 2), [60, 80] * (ROWS // 2)
    log = frame(
        p_click=chances, score=chances, p_count=sizes, body_weight=sizes, weight=[1] * ROWS, test_id=["x"] * ROWS
    )
    assert read(log).notes == read(frame(p=chances), propensity="none").notes == {}
    assert read(frame(experiment=[["x", "y"]] * ROWS)).notes == {}
    assert read(frame(action_probability=chances)).propensity == chances


def test_one_number_spelled_two_ways_is_one_arm(write, tmp_path):
    write("arm,click\n1.0,1\n2.0,0\n1.10,0\n", "parts/1.csv")
    write("arm,click\n1,1\n01,0\n1.1,0\n", "parts/2.csv")
    log = read(tmp_path / "parts")
    assert log.arm == ["1", "2.0", "1.10", "1", "01", "1.1"]
    assert log.notes == {"merged-arms": "'1' and '1.0' were read as one arm."}


@pytest.mark.parametrize(
    ("arms", "codes"),
    [
        (["Red", "red"], ["similar-arms"]),
        (["big sale", "big  sale"], ["similar-arms"]),
        (["red", "\uff52\uff45\uff44"], ["similar-arms"]),
        (["red", "red."], ["similar-arms"]),
        (["v1.1", "v11"], []),
        (["1.20253E+17", "1.20254E+17"], ["rounded-arms"]),
        (["120253456789012000", "120253456789013000"], ["rounded-arms"]),
        (["120253456789012000", "120253456789013417", "1e+3", "red", "reds"], []),
    ],
)
def test_suspicious_names_of_arms(arms, codes):
    log = read(pl.DataFrame({"arm": arms, "click": 0}))
    assert list(log.notes) == codes and log.arm == arms


@pytest.mark.parametrize("blank", [None, "", "NULL", float("nan")])
def test_a_blank_among_ones_is_no_click(blank, small_blocks):
    one = 1.0 if isinstance(blank, float) else "1"
    log = read(frame(click=[one if click else blank for click in CLICKS]))
    assert log.reward == CLICKS and "300 blanks" in log.notes["blank-rewards"]


def test_two_clicks_on_an_impression_are_one():
    log = read(frame(click=[2, 3, *CLICKS[2:]]))
    assert log.reward == CLICKS and "in 2 rows" in log.notes["repeated-clicks"]


@pytest.mark.parametrize(
    "log",
    [
        frame(click=[None, 1] * 199 + [None, 0]),
        frame(click=[None] * ROWS),
        frame(click=[49, *CLICKS[1:]]),
        frame(click=[1, 2] * 200),
        frame(click=[0, 1, 2, 3] * 100),
        frame(click=[2, *CLICKS[1:]], views=[5] * ROWS),
        frame(click=[2, *CLICKS[1:]]).rename({"click": "reward"}),
    ],
)
def test_other_blanks_and_counts_are_still_refused(log, small_blocks):
    assert "but a reward" in refusal(log)


def spoiled(rows):
    return frame(timestamp=[None if row in rows else row for row in range(ROWS)])


@pytest.mark.parametrize(
    ("log", "why"),
    [
        (spoiled(range(2, ROWS, 8)).with_columns(click=0), "arm 'a' has 100% of them, and 50% of all rows"),
        (spoiled([*range(0, 80, 8), *range(1, 80, 8)]), "100.0% of them have a reward"),
        (frame(click=[49.99, *map(float, CLICKS[1:])]), "their reward is what sets them apart"),
        (frame(click=[None if row % 8 == 2 else click for row, click in enumerate(CLICKS)]), "cannot be read"),
        (pl.DataFrame({"arm": ["a", "b"], "impressions": [9, -9], "clicks": 2}), "each holds one arm's counts"),
    ],
)
def test_skipping_is_not_advised_where_it_would_bias(log, why):
    assert why in refusal(log) and "--skip-bad-rows" not in refusal(log)
    assert why in read(log, skip_bad_rows=True).notes["biased-skipping"]


def test_skipping_is_advised_for_rows_like_any_other():
    log = spoiled(range(16, 48))
    assert "pass --skip-bad-rows" in refusal(log)
    assert list(read(log, skip_bad_rows=True).notes) == ["skipped-rows"]


def test_one_column_for_each_arm_is_named_as_that(write):
    assert "one column for each arm ('Ad 1', 'Ad 2', 'Ad 3')" in refusal(write("Ad 1,Ad 2,Ad 3\n1,0,0\n0,0,1\n"))
    assert "columns of counts for each arm" in refusal(write("day,A views,A clicks,B views,B clicks\n1,9,1,8,2\n"))
    assert "Name it with --arm" in refusal(write("look,kept_1,kept_7\nx,1,0\ny,0,1\n"))
