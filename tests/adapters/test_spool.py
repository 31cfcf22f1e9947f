import polars as pl
from hypothesis import example, given
from hypothesis import strategies as st

from adapters.spool import Spool

whole = st.builds(
    lambda start, steps: [start + step for step in steps],
    st.sampled_from([0, 254, -9, 2**40]),
    st.lists(st.integers(0, 3), max_size=4),
)


@given(whole | st.lists(st.sampled_from([0.0, 1.0, 0.5, None]), min_size=1, max_size=9))
@example([300, 301, 302])
@example([300, 302, 301])
@example([-(2**63), 2**63 - 1])
def test_every_packing_gives_its_column_back(values):
    frame, spool = pl.DataFrame({"x": values}), Spool()
    spool.write(frame)
    [back] = spool.read()
    assert back["x"].to_list() == values and back.schema == frame.schema
