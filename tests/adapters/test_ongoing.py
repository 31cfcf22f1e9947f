"""The log of a running deployment, which may be cut anywhere and may grow while it is read."""

import json
from contextlib import closing

import pytest

from adapters import LogError, ReadOptions, open_log
from tests.adapters.support import drain, read

ROWS = [{"arm": "ab"[i % 2] + "é", "click": i % 3 // 2, "timestamp": f"2026-01-01 10:00:{i:02}"} for i in range(31)]
HEADER = "arm,click,timestamp\n"
TEXTS = {
    "plain.csv": HEADER + "".join("{arm},{click},{timestamp}\n".format(**row) for row in ROWS),
    "quoted.csv": HEADER + "".join('"{arm}","{click}","{timestamp}"\r\n'.format(**row) for row in ROWS),
    "lines.jsonl": "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in ROWS),
}


@pytest.mark.parametrize(
    ("name", "encoding", "skip"),
    [
        ("plain.csv", "utf-8", False),
        ("plain.csv", "utf-16", True),
        ("quoted.csv", "utf-8", True),
        ("lines.jsonl", "utf-8", False),
    ],
)
def test_wherever_the_last_line_is_cut_the_rows_before_it_are_read(tmp_path, name, encoding, skip):
    whole, lines = TEXTS[name].rstrip().encode(encoding), TEXTS[name].splitlines(keepends=True)
    for end in range(len("".join(lines[:-1]).encode(encoding)) + 1, len(whole) + 1):
        (tmp_path / name).write_bytes(whole[:end])
        log, is_cut = read(tmp_path / name, ongoing=True, skip_bad_rows=skip), end < len(whole)
        assert (len(log.arm), "unfinished-line" in log.notes, log.skipped) == (31 - is_cut, is_cut, {}), whole[:end]


def test_other_faults_and_other_commands_are_refused_as_ever(tmp_path):
    (path := tmp_path / "log.csv").write_text(TEXTS["quoted.csv"][:-9], "utf-8")
    with pytest.raises(LogError, match="cut short"):
        read(path)
    path.write_text(TEXTS["plain.csv"].replace(",1,", ",yes please,", 1).rstrip(), "utf-8")
    with pytest.raises(LogError, match="row 4"):
        read(path, ongoing=True)
    assert len(read(path, ongoing=True, skip_bad_rows=True).arm) == 30


@pytest.mark.parametrize("length", [0, 7])
@pytest.mark.parametrize("name", TEXTS)
def test_a_days_new_file_may_lack_even_its_first_line(tmp_path, name, length):
    (tmp_path / f"1 {name}").write_text(TEXTS[name], "utf-8")
    (tmp_path / f"2 {name}").write_text(TEXTS[name][:length])
    assert len(read(sorted(tmp_path.iterdir()), ongoing=True).arm) == 31


def test_a_cut_click_log_is_named(tmp_path):
    (tmp_path / "shown.csv").write_text("impression_id,arm\n" + "".join(f"x{i},{i % 2}\n" for i in range(40)))
    (tmp_path / "clicks.csv").write_text('impression_id\n"x1"\n"x2"\n"x3')
    log = read(tmp_path / "shown.csv", click_log=str(tmp_path / "clicks.csv"), ongoing=True)
    assert (sum(log.reward), "clicks.csv" in log.notes["unfinished-line"]) == (2, True)


@pytest.mark.parametrize("mode", ["a", "w"])
def test_a_file_may_grow_while_it_is_read_but_not_be_rewritten(tmp_path, mode):
    (path := tmp_path / "log.csv").write_text(TEXTS["plain.csv"], "utf-8")
    with closing(open_log(path, ReadOptions(ongoing=True))) as log:
        with path.open(mode, encoding="utf-8") as file:
            file.write(TEXTS["quoted.csv"])
        if mode == "a":
            assert len(drain(log).arm) == 31
        else:
            with pytest.raises(LogError, match="changed while"):
                drain(log)
