"""The screen and the page of `pick` compute less than the whole result, and show the same figures."""

import numpy as np
import polars as pl
import pytest

from replay.forecast import loop, precompiling
from replay.kernels.jit import awaits_compiling
from tests.support import make_log

START, DAY = 1_767_225_600, 86_400
FEW = "-p thompson -p barbar-ctr -p ucb1 -p tsallis-ctr --runs 3"


def write(path, days, rows=24_000):
    rng = np.random.default_rng(0)
    log = make_log([0.05, 0.1, 0.2], rows).with_columns(age=rng.random(rows), site=rng.integers(3, size=rows))
    log.with_columns(timestamp=START + pl.int_range(rows) * days * DAY // rows).write_parquet(path)
    return path


@pytest.mark.parametrize(
    ("days", "options", "shown"),
    [
        (8, "--time none", "a poor arm promoted"),
        (8, "--budget 2% --budget 5% --update-every 1d", "5% of the impressions"),
        (8, "--context age -p linucb", "a poor arm promoted"),
        (8, "--by site --update-every 1d", "Your next test like these"),
        (2, "--by site --update-every 6h", "Your next test like these"),
    ],
)
def test_the_screen_is_that_of_the_whole_result(cli, tmp_path, days, options, shown):
    pick = ["pick", write(tmp_path / "log.parquet", days), *FEW.split(), *options.split()]
    alone, whole = cli(*pick).out, cli(*pick, "-o", tmp_path / "all.json").out
    assert shown in alone
    assert alone.partition("More:")[0] == whole.partition("More:")[0]


def test_a_page_has_the_replay_under_attack_only_with_the_details_or_in_place_of_the_threats(cli, tmp_path):
    pick, page = ["pick", write(tmp_path / "log.parquet", 8), "-p", "thompson", "--runs", 2], tmp_path / "page.html"

    def has(*options):
        cli(*pick, *options, "-o", page)
        return "a few loud bots" in page.read_text(), "Loss against budget" in page.read_text()

    assert has("--update-every", "1d") == (True, False)
    assert has("--update-every", "1d", "--details") == (True, True)
    assert has("--time", "none") == (False, True)


def test_another_process_is_started_only_while_the_forecast_is_not_compiled(tmp_path, monkeypatch):
    started, start = [], precompiling.subprocess.Popen
    monkeypatch.setattr(precompiling.subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1])
    precompiling._play_a_tiny_forecast()
    with precompiling.beside():
        assert not started
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with pytest.raises(KeyboardInterrupt), precompiling.beside():
        assert awaits_compiling(loop.deliver) and started[0].poll() is None
        raise KeyboardInterrupt
    assert started[0].poll() is not None
