"""Whatever a small table holds, reading it gives rows or a LogError with a cause of its own."""

from datetime import date
from decimal import Decimal

import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters import LogError
from tests.adapters.support import read

NUMBERS = [[0, 1, 2, 30, None], [1.0, 0.5, float("nan"), None], ["1", "0", "", "-", "12", "1,200", "x"], [None]]
ODD = [[True, False, None], [date(2026, 3, 1), date(2026, 3, 2), None], [b"a", b"\xff"], [Decimal(1), Decimal(2)]]
NAMES = [["a", "b", "c"], ["a", "b", "Total", "--", None], [1, 2]]
KINDS = {
    "arm": NAMES,
    "age": NAMES,
    "experiment": NAMES,
    "event": [["view", "click"], ["view", "click", "other", None]],
    "day": [[1, 2, 3], ["2026-03-01", "2026-03-02", "", "Total"]],
    "timestamp": [[1_772_409_601, 1_772_409_602, 1_772_409_700], [1, 2, None]],
    "impressions": [[5, 10, 200], *NUMBERS],
}
SHAPES = [
    (["arm", "impressions", "clicks"], ["day", "month", "age", "user_id"], [{"cumulative": True}, {"min_share": 0.2}]),
    (["arm", "event", "user_id"], ["timestamp", "request_id", "experiment", "bot"], [{"window": "1m"}]),
    (
        ["arm", "click"],
        ["request_id", "sample_weight", "timestamp", "user_id", "p", "experiment"],
        [{"split": "fixed"}],
    ),
]


@st.composite
def tables(draw):
    always, sometimes, options = draw(st.sampled_from(SHAPES))
    rows, columns = draw(st.integers(1, 8)), {}
    for name in always + draw(st.lists(st.sampled_from(sometimes), unique=True)):
        usual = KINDS.get(name, [[0, 1], [1, 2], *NUMBERS])
        cells = draw(st.sampled_from(usual * 4 + ODD))
        columns[name] = draw(st.lists(st.sampled_from(cells), min_size=rows, max_size=rows))
    chosen = draw(st.sampled_from([{}, *options])) | ({"fraud_label": "bot"} if "bot" in columns else {})
    return pl.DataFrame(columns), chosen | {"skip_bad_rows": draw(st.booleans())}


@settings(max_examples=120, deadline=None, derandomize=True)
@given(tables())
def test_rows_or_a_clear_refusal(case):
    table, options = case
    try:
        log = read(table, **options)
    except LogError as error:
        assert "cannot be converted" not in str(error)
    else:
        assert log.arm and all(0 <= reward <= 1 for reward in log.reward)
        assert all(0 < propensity < float("inf") for propensity in log.propensity or ())
