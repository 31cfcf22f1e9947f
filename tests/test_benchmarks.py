"""The benchmarks' own bookkeeping."""

import sys

from benchmarks import pages, speed
from benchmarks.speed_measures import Measure

PAGE = """Before
<!-- speed -->
| Measure | This tool | Against | Ratio |
| --- | --- | --- | --- |
| a | 1 s | River: 2 s | 0.5 |
| a | 1 s | coba: 4 s | 0.2 |
| b | 3 MB |  |  |

{}
<!-- /speed -->
After
"""


def test_a_rerun_of_one_measure_rewrites_its_row_alone(tmp_path, monkeypatch):
    (tmp_path / "speed.md").write_text(PAGE.format("On one machine."))
    monkeypatch.setattr(pages, "DOCS", tmp_path)
    monkeypatch.setattr(speed, "machine", lambda: "On another.")
    monkeypatch.setattr(speed.compileall, "compile_dir", lambda *_, **__: None)
    monkeypatch.setattr(speed, "MEASURES", {"a": lambda _: [Measure("a", "9 s", "coba: 3 s", 3.0)], "b": None})
    monkeypatch.setattr(sys, "argv", ["speed", "--only", "a"])
    speed.main()
    expected = PAGE.format("On another.").replace("1 s | coba: 4 s | 0.2", "9 s | coba: 3 s | 3.0")
    assert (tmp_path / "speed.md").read_text() == expected
