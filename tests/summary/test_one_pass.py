"""One pass gives the summary, its parts merge, and the replay is the only other pass."""

from dataclasses import fields, is_dataclass, replace
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import replay
from adapters import Batch, ReadOptions, open_log
from adapters.log import RowsLog
from benchmarks.ranked_truth import ranked_log
from replay.options import Options
from replay.progress import unwatched
from replay.summary import appearances, competition, moments, parts, positions
from replay.summary.adjusted import AdjustedLog
from replay.summary.build import summary_of
from replay.summary.first_pass import FirstPass
from replay.summary.passes import summarise_log
from replay.summary.scan import Scan, scan
from replay.summary.users import partition, sample
from replay.summary.visits import VisitCounter
from tests.support import codes, make_log, with_times

START, ROWS = 1_767_225_600, 3000
ROW = pl.int_range(pl.len())


def summarised(frame, rows_a_day=None, **reading):
    log = open_log(frame, ReadOptions(**reading))
    return summarise_log(log, Options(traffic=rows_a_day), unwatched)[0]


def busy_log(rows=ROWS, seconds=200, users=400, seed=0):
    """With blank users, flagged rows, propensities that begin to vary, and an arm that pauses."""
    rng = np.random.default_rng(seed)
    splits = [0.25, 0.25, 0.5], [0.5, 0.5, 0], [0.6, 0.1, 0.3]
    frame = pl.concat(make_log([0.2, 0.3, 0.4], rows // 3, split=split, seed=seed) for split in splits)
    return frame.with_columns(
        timestamp=START + 5000 + np.cumsum(rng.integers(seconds, size=rows)),
        user_id=pl.Series(
            np.repeat(rng.integers(users, size=rows), rng.choice([1, 2], rows, p=[0.98, 0.02]))[:rows]
        ).replace(1, None),
        bot=rng.random(rows) < 0.1,
    )


def with_a_bot(frame):
    """Users have text ids, and one of them clicks whenever it is shown the first arm."""
    bot, row = pl.int_range(pl.len()) % 20 == 3, pl.int_range(pl.len())
    return frame.with_columns(
        user_id=pl.when(bot).then(pl.lit("robot")).otherwise(pl.format("u{}", row % 1500)),
        click=pl.when(bot).then(pl.col("arm") == "0").otherwise("click").cast(pl.Int8),
    )


@pytest.fixture
def passes(monkeypatch):
    """Gains an item for each pass over a log's rows. The reading that a sort does for itself is not one."""
    made, frames = [], RowsLog.frames

    def counted(*arguments):
        made.append(1)
        yield from frames(*arguments)

    monkeypatch.setattr(RowsLog, "frames", counted)
    return made


@pytest.mark.parametrize("times", [False, True])
@pytest.mark.parametrize("users", [None, "honest", "with a bot"])
def test_pick_reads_a_plain_log_twice_and_inspect_once(passes, cli, tmp_path, users, times):
    """Suspects take each one more pass, over the rest of the log."""
    frame, has_bot = make_log([0.05, 0.1], 6000), users == "with a bot"
    frame = with_a_bot(frame) if users else frame
    frame = frame.filter(pl.col("user_id") != "robot") if users == "honest" else frame
    (with_times(frame) if times else frame).write_parquet(path := tmp_path / "log.parquet")
    assert ("robot" in cli("inspect", path).out, len(passes)) == (has_bot, 1 + has_bot)
    policies = ["uniform", "fixed:arm=0", "thompson:cap=2" if users else "thompson"]
    options = {"policies": policies, "budgets": ["0"], "runs": 2, "jobs": 1, "traffic": 86_400, "horizon": "2h"}
    passes.clear()
    replay.pick(path, **options)
    assert len(passes) == 2 + has_bot
    passes.clear()
    replay.pick(path, **options, update_every="30m")
    for_the_scale_model = 0 if users else 1  # a replay cannot check a policy that counts users' visits
    assert len(passes) == 2 + has_bot + for_the_scale_model


def pages_log(pages=1000):
    """With page ids. The third position and the last item first appear half way through."""
    frame = ranked_log(pages, appeal=np.array([0.2, 0.5, 0.1, 0.35, 0.3]), effects=np.array([1, 0.6, 0.4]))
    frame = frame.with_columns(page_id=ROW // 3 + 1)
    is_new = (pl.col("position") == pl.col("position").max()) | (pl.col("item_id") == pl.col("item_id").max())
    return frame.filter(~is_new | (pl.len() // 2 < ROW))


def test_a_ranked_log_takes_one_pass(passes):
    frame = ranked_log(1000, appeal=np.array([0.2, 0.5, 0.1]), effects=np.array([1, 0.5]))
    found = replay.inspect(frame.with_columns(page_id=ROW // 2), position="position", page="page_id").to_dict()
    assert (len(found["log"]["positions"]), len(passes)) == (2, 1)


FAULTS = {
    "narrow": lambda log: log.with_columns(click=0.5 + 0.1 * pl.col("click")),
    "ties": lambda log: log.with_columns(timestamp=pl.col("timestamp") // 36_000 * 36_000).sort("timestamp", "arm"),
    "strays": lambda log: log.with_columns(timestamp=pl.col("timestamp") - (ROW == 0) * 10**8),
    "unsorted": lambda log: log.sample(fraction=1, shuffle=True, seed=0),
}
WARNINGS = {"ties": "shuffled-ties", "strays": "stray-times", "unsorted": "reordered"}


@pytest.mark.parametrize(
    ("faults", "expected"),
    [
        ("narrow", 2),
        ("unsorted", 2),
        ("narrow unsorted", 2),
        ("strays", 3),  # one of them only counts the strays
        ("narrow strays", 3),
        ("ties strays", 3),
        ("narrow ties", 3),  # streaks are judged after rescaling
        ("narrow strays unsorted", 4),  # strays are sought in the sorted times
    ],
)
def test_faults_that_one_pass_shows_are_settled_together(passes, faults, expected):
    frame = make_log([0.1, 0.2], ROWS).with_columns(timestamp=START + 60 * ROW)
    for fault in faults.split():
        frame = FAULTS[fault](frame)
    found = replay.inspect(frame).to_dict()
    assert set(codes(found)) & set(WARNINGS.values()) == {WARNINGS[f] for f in faults.split() if f in WARNINGS}
    assert found["inspection"]["replayable"] and len(passes) == expected


def test_a_shuffle_and_a_rescaling_share_their_pass(passes):
    replay.inspect(FAULTS["narrow"](make_log([0.1, 0.2], ROWS)), shuffle=True)
    assert len(passes) == 2


def without_fingerprint(log, found):
    """The summary of this scan. Its fingerprint depends on rounding."""
    summary = summary_of(FirstPass(AdjustedLog(log), found), None, Options(accept_rate=0.2))
    return replace(summary, reading=replace(summary.reading, fingerprint=0))


def assert_same(one, other, name="summary"):
    if is_dataclass(one):
        for field in fields(one):
            assert_same(getattr(one, field.name), getattr(other, field.name), f"{name}.{field.name}")
    elif isinstance(one, np.ndarray) and one.dtype.names:
        assert_same(*([table[column] for column in one.dtype.names] for table in (one, other)), name)
    elif isinstance(one, list | tuple):
        for pair in zip(one, other, strict=True):
            assert_same(*pair, name)
    elif isinstance(one, np.ndarray | float):
        np.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-12, err_msg=name)
    else:
        assert one == other, name


@settings(max_examples=15, deadline=None, derandomize=True)
@given(cuts=st.lists(st.integers(0, ROWS), max_size=5), seed=st.integers(0, 99), bounded=st.booleans())
def test_the_parts_of_a_log_merge_into_its_summary_wherever_it_is_cut(cuts, seed, bounded):
    log = open_log(busy_log(seed=seed), ReadOptions(fraud_label="bot"))
    (whole,) = log.batches(time=True)

    def part(start, end):
        found = Scan(0.2)
        if end > start:
            columns = {name: column[start:end] for name, column in vars(whole).items() if column is not None}
            found.add(parts.Part(Batch(**columns), start, 3))
        return found

    def summary(found):
        return without_fingerprint(log, found)

    with pytest.MonkeyPatch.context() as patch:
        if bounded:
            patch.setattr(partition, "_ONE_PART", 700)
            patch.setattr(sample, "_SAMPLED_ROWS", 300)
            patch.setattr(appearances, "_MOST_GAPS", 3)
        merged, *later = (part(*ends) for ends in pairwise([0, *sorted(cuts), ROWS]))
        for found in later:
            merged.merge(found)
        uncut = part(0, ROWS)
        assert_same(merged.totals, uncut.totals)
        assert_same(merged.appearances.gaps(), uncut.appearances.gaps())
        assert_same(summary(merged), expected := summary(uncut))
    assert expected.pools.change


@pytest.mark.parametrize("part_rows", [97, 1000])
def test_parts_added_up_on_threads_give_the_same_sums_whatever_the_threads_and_batches(monkeypatch, part_rows):
    monkeypatch.setattr(partition, "_ONE_PART", 90)
    monkeypatch.setattr(sample, "_SAMPLED_ROWS", 300)
    monkeypatch.setattr(appearances, "_MOST_GAPS", 3)

    def summary(jobs, batch_rows):
        log = open_log(busy_log(), ReadOptions(fraud_label="bot", batch_rows=batch_rows))
        found = scan(log, log.batches(time=True), Scan(0.2), jobs=jobs)
        return without_fingerprint(log, found)

    uncut = summary(1, None)
    monkeypatch.setattr(parts, "ROWS", part_rows)
    one, other = summary(1, None), summary(3, 41)
    assert_same(one, uncut)
    assert_same(one, other)
    for sums in (lambda s: s.clock.by_row.sums, lambda s: s.clock.by_time.sums, lambda s: s.rates.variance):
        assert np.array_equal(sums(one), sums(other))


@pytest.mark.parametrize(("part_rows", "jobs", "batch_rows"), [(1 << 19, 1, None), (97, 1, None), (97, 3, 41)])
def test_sums_by_position_and_sampled_pages_do_not_depend_on_the_parts(monkeypatch, part_rows, jobs, batch_rows):
    monkeypatch.setattr(parts, "ROWS", part_rows)
    monkeypatch.setattr(competition, "_MOST_ROWS", 500)
    frame = pages_log()
    log = open_log(frame, ReadOptions(position="position", page="page_id", batch_rows=batch_rows))
    found = scan(log, log.batches(time=True), Scan(), jobs=jobs)
    truth = frame.group_by(pl.col("item_id", "position").cast(str)).agg(pl.len(), pl.col("click").sum())
    for item, position, rows, clicks in truth.rows():
        sums = found.by_position.sums[log.arms.index(item), log.positions.index(position)]
        assert sums[[moments.ROWS, moments.CLICKS]].tolist() == [rows, clicks]
    assert found.by_position.runs == frame["position"].rle().len()
    keys = np.concatenate([batch.page for batch in log.batches(time=True)])
    sampled = next(rows for bits in range(64, 0, -1) if len(rows := np.flatnonzero(keys <= 2**bits - 1)) <= 500)
    assert pl.concat(found.pages._frames)["row"].to_list() == sampled.tolist()


def test_a_log_that_gains_too_many_pairs_in_a_later_part_is_refused(monkeypatch):
    monkeypatch.setattr(parts, "ROWS", 97)
    monkeypatch.setattr(positions, "_MOST_PAIRS", 10)
    with pytest.raises(replay.LogError, match="5 items in 3 positions make over 10 pairs"):
        replay.run(pages_log(), position="position", batch_rows=41)


def test_a_bad_row_in_a_later_part_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(parts, "ROWS", 100)
    make_log([0.1, 0.2], 900).write_parquet(tmp_path / "a.parquet")
    make_log([0.1, 0.2], 900).with_columns(click=pl.int_range(900) // 700 * 7).write_parquet(tmp_path / "b.parquet")
    with pytest.raises(replay.LogError, match=r"b\.parquet, row 701"):
        replay.inspect(tmp_path, jobs=3, batch_rows=50)


@pytest.mark.parametrize(("seconds", "width"), [(3, 1), (200, 60), (20_000, 3600), (200_000, 86_400)])
def test_sums_by_clock_time_are_those_of_a_group_by(seconds, width):
    frame = busy_log(seconds=seconds)
    table = summarised(frame, fraud_label="bot", batch_rows=700)[1].clock.by_time
    assert table.width == width * 10**6
    real = pl.col("click") * ~pl.col("bot")
    truth = frame.group_by(pl.col("timestamp") // width * width * 10**6, pl.col("arm").cast(int)).agg(
        rows=pl.len(), clicks=real.sum(), weighted=(real / pl.col("propensity")).sum()
    )
    found = table.sums[np.searchsorted(table.starts, truth["timestamp"]), truth["arm"].to_numpy()]
    assert found[:, [moments.ROWS, moments.CLICKS, moments.WR]] == approx(truth.drop("timestamp", "arm").to_numpy())
    times, length = frame["timestamp"].to_numpy(), 10 * width
    busiest = (np.searchsorted(times, times + length, "right") - np.arange(ROWS)).max()
    assert busiest <= table.most_rows_within(length * 10**6) <= 1.5 * busiest


def among_first(visits, shares):
    """The last share holds for all larger numbers of visits, as `cap` and `per_user` read them."""
    return shares[min(visits, len(shares) - 1)]


def visit_numbers(frame, *within):
    return frame.select(
        pl.when(pl.col("user_id").is_null()).then(1).otherwise(pl.int_range(1, pl.len() + 1).over("user_id", *within))
    ).to_series()


@pytest.mark.parametrize("dated", [True, False])
def test_visits_are_numbered_within_the_day_and_ever(dated):
    frame = busy_log().with_columns(day=pl.col("timestamp") // 86_400 if dated else pl.int_range(pl.len()) // 700)
    log, summary = summarised(frame.drop("day", *["timestamp"] * (not dated)), 700, fraud_label="bot", batch_rows=450)
    for shares, within in ((summary.visits.within_day, ["day"]), (summary.visits.ever, [])):
        truth, counter = (
            visit_numbers(frame, *within),
            VisitCounter(700, dated=summary.clock.days is not None, shuffled=summary.clock.shuffled),
        )
        found = [counter.advance(b) or (counter.today if within else counter.ever) for b in log.batches(time=True)]
        assert np.concatenate(found).tolist() == truth.to_list()
        for n in (0, 1, 3, 10**6):
            assert among_first(n, shares) == approx((truth.filter(~frame["bot"]) <= n).mean())


def test_a_sample_of_users_gives_the_shares_though_one_user_has_a_third_of_the_rows(monkeypatch):
    monkeypatch.setattr(sample, "_SAMPLED_ROWS", 6000)
    frame = busy_log(60_000, seconds=8, users=10_000).drop("bot")
    frame = frame.with_columns(user_id=pl.when(pl.int_range(pl.len()) % 3 > 0).then("user_id").otherwise(-7))
    visits = summarised(frame, batch_rows=5000)[1].visits
    for n in (1, 3):
        assert among_first(n, visits.ever) == approx((visit_numbers(frame) <= n).mean(), rel=0.03)
        by_day = visit_numbers(frame, pl.col("timestamp") // 86_400)
        assert among_first(n, visits.within_day) == approx((by_day <= n).mean(), rel=0.04)
