"""A usual name alone captures no column, and what may change a count is said."""

import zipfile

import polars as pl
import pytest

from tests.adapters.support import read, refusal, save

ROWS = 120
ARMS, CLICKS = ["a", "b"] * (ROWS // 2), [int(row % 5 == 0) for row in range(ROWS)]
PLAIN = "arm,click\na,1\nb,0\n"


def rows(**columns):
    return pl.DataFrame({"arm": ARMS, "click": CLICKS}).with_columns(
        pl.Series(name, values * (ROWS // len(values))) for name, values in columns.items()
    )


def counts(days, **columns):
    table = pl.DataFrame({"ad": ["a", "b"] * days, "impressions": [50, 70] * days, "clicks": [2, 3] * days})
    return table.with_columns(pl.Series(name, values) for name, values in columns.items())


@pytest.mark.parametrize(
    ("columns", "note"),
    [
        ({"impressions": [3, 9], "impr": [1]}, "unused-counts"),
        ({"count": [900, 100]}, "unused-counts"),
        ({"action_probability": ["[0.5, 0.5]"]}, "unused-propensity"),
        ({"selection_prob": [""]}, "unused-propensity"),
        ({"sample_weight": ["5 g"]}, "unused-weight"),
        ({"sample_weight": [2.5, 0.625, 0.625, 0.625, 0.625]}, "unused-weight"),
        ({"decision_id": ["rule a", "rule b"]}, "repeated-rows"),
    ],
)
def test_a_column_that_only_has_the_name_changes_no_row(columns, note):
    log = read(rows(**columns))
    assert (log.arm, log.reward, log.propensity) == (ARMS, CLICKS, None)
    assert note in log.notes


@pytest.mark.parametrize("column", ["sample_weight", "selection_prob"])
def test_a_column_named_as_context_stays_context(column):
    log = read(rows(**{column: [0.2, 0.4, 0.9]}), context=(column,))
    assert (log.features, log.propensity) == ([column], None)


def test_two_longer_names_for_the_propensity_must_agree():
    assert read(rows(action_probability=[0.5], logging_prob=[0.5])).propensity == [0.5] * ROWS
    assert "Choose one with --propensity" in refusal(rows(action_probability=[0.5], logging_prob=[0.4]))


def test_sums_under_other_names_are_shown_the_way_in():
    table = pl.DataFrame({"arm": ["a", "b"], "Displays": [40, 30], "clicks": [2, 0]})
    assert "--impressions Displays --clicks clicks" in refusal(table)


@pytest.mark.parametrize(
    "table",
    [counts(1, date_start=["2026-01-02", "2026-02-03"]), counts(2, Jour=["lundi", "lundi", "mardi", "mardi"])],
)
def test_launch_dates_and_weekdays_are_no_periods(table):
    log = read(table)
    assert (len(log.arm), log.time) == (table["impressions"].sum(), None)


def test_dates_under_a_loose_name_are_periods_and_under_an_unknown_one_draw_a_warning():
    dates = ["2026-01-02", "2026-01-02", "2026-01-03", "2026-01-03"]
    assert read(counts(2, Datum=dates)).columns["time"] == "Datum"
    assert "--time as_of" in read(counts(2, as_of=dates)).notes["unused-time"]
    assert "unused-time" not in read(counts(2, as_of=dates), time="none").notes


def test_days_from_zero_are_not_days_of_the_month():
    assert read(counts(2, month=["Jan"] * 4, day=[0, 0, 1, 1])).columns["time"] == "day"


def test_whoever_ran_the_export_does_not_split_running_totals():
    assert len(read(counts(2, day=[1, 1, 2, 2], user=["ann", "ann", "bo", "bo"]), cumulative=True).arm) == 120


def test_a_pattern_says_what_it_passed_over(tmp_path):
    for name in ("x/a.csv", "x/_SUCCESS", "_old/a.csv"):
        save(tmp_path / name, PLAIN)
    log = read(tmp_path / "*" / "*")
    assert len(log.arm) == 2
    assert "1 file" in log.notes["hidden-files"] and "_old" in log.notes["hidden-files"]
    assert not read(tmp_path / "x" / "*").notes


def test_an_archive_of_the_files_beside_it_is_refused(tmp_path):
    save(tmp_path / "a.csv", PLAIN)
    with zipfile.ZipFile(tmp_path / "Archive.zip", "w") as archive:
        archive.writestr("a.csv", PLAIN)
    assert "count twice" in refusal(tmp_path)
    save(tmp_path / "a.csv", PLAIN.replace("1", "0"))
    assert len(read(tmp_path).arm) == 4


def test_long_ids_that_a_workbook_holds_as_floats_draw_a_warning():
    def ids(names):
        return pl.DataFrame({"ad_id": names, "click": [0, 1]})

    assert "rounded-arms" in read(ids([f"{1.20253123456789e17:.0f}", f"{1.20253123456781e17:.0f}"])).notes
    assert "rounded-arms" not in read(ids(["120253123456789123", "120253123456781456"])).notes
