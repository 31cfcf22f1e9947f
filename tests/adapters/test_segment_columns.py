"""The values of unused columns, which reach each batch as numbers."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters import ReadOptions, open_log

ARMS = np.array(["a", "b", "c"])
TEXTS = {
    "mobile": "mobile",
    " mobile": "mobile",
    "desktop": "desktop",
    "": "(blank)",
    None: "(blank)",
    "7": "7",
    "7.0": "7",
}


@settings(max_examples=15)
@given(
    st.lists(st.sampled_from(list(TEXTS)), min_size=1, max_size=60), st.integers(1, 40), st.booleans(), st.booleans()
)
def test_parquet_dictionaries_give_each_row_its_own_value(tmp_path_factory, texts, group_rows, as_levels, filtered):
    """Each row group has a dictionary of its own. A stored one may have many levels that no row has."""
    texts, path = ["7", *texts], tmp_path_factory.mktemp("log") / "log.parquet"
    levels = [*(f"level {place}" for place in range(122)), *(text for text in TEXTS if text is not None)]
    indices = pa.array([None if text is None else levels.index(text) for text in texts], pa.int8())
    device = pa.DictionaryArray.from_arrays(indices, levels) if as_levels else texts
    arms = ARMS[np.arange(len(texts)) % 3]
    pq.write_table(
        pa.table({"arm": arms, "click": [0] * len(texts), "Device": device}), path, row_group_size=group_rows
    )
    log = open_log(path, ReadOptions(segments=True, where=(("arm", "a"), ("arm", "b")) if filtered else ()))
    assert not any(batch.segments for batch in log.batches())
    numbers = np.concatenate([batch.segments[0] for batch in log.batches(labelled=True)])
    expected = [TEXTS[text] for text, arm in zip(texts, arms, strict=True) if arm != "c" or not filtered]
    assert [log.segments[0].values[number] for number in numbers] == expected
