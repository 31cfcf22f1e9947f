"""`replay simulate` writes each threat, and the sample logs stay as they are."""

from datetime import datetime

import polars as pl
import pytest
from pytest import approx

from tests.support import SAMPLES

BASE = "--rows", 40_000, "--rates", "0.02,0.04,0.03,0.05", "--days", 4, "--users", 300


@pytest.mark.parametrize("sticky", [(), ("--sticky",)])
@pytest.mark.parametrize(("aim", "target", "visits"), [("promote", 0, 16_000), ("suppress", 3, 4000)])
def test_a_raid_comes_on_top_of_even_traffic(cli, tmp_path, aim, target, visits, sticky):
    path = tmp_path / "raid.parquet"
    assert (
        cli("simulate", "-o", path, *BASE, *sticky, "--bots", "new:32000:12h", "--attack", f"{aim}:when=0.25").code == 0
    )
    log = pl.read_parquet(path)
    bots, honest = (log.filter((pl.len().over("user_id") == 1) == once) for once in (True, False))
    assert len(log) == 40_000 and len(bots) == approx(visits, rel=0.04) and log["timestamp"].is_sorted()
    assert bots["timestamp"].is_between(datetime(2026, 1, 2), datetime(2026, 1, 2, 12)).all()
    by_half_day = honest["timestamp"].dt.truncate("12h").value_counts()["count"].to_list()
    assert by_half_day == approx([len(honest) / 8] * 8, rel=0.06)
    assert (bots["arm"] == target).mean() == approx(0.25 if aim == "promote" else 1, abs=0.02)
    assert (bots["click"] == (bots["arm"] == 0)).all()


@pytest.mark.parametrize(
    ("options", "fix"),
    [
        (("--attack", "suppress"), "--bots 12x100"),
        (("--bots", "new"), "new:VISITS"),
        (("--bots", "3x5", "--attack", "flip"), "promote or suppress"),
        (("--bots", "3x5", "--attack", "promote:target=z"), "worst"),
        (("--bots", "new:50000:1d"), "Raise --rows"),
    ],
)
def test_a_threat_that_cannot_be_written_is_refused(cli, tmp_path, options, fix):
    cli("simulate", "-o", tmp_path / "log.csv", *BASE, *options).refused(fix)
    assert not list(tmp_path.iterdir())


def test_the_sample_with_bots_is_what_its_command_writes(cli, tmp_path):
    arms = "--rates", "0.021,0.026,0.030,0.035,0.040,0.055", "--names", "popup,banner,sidebar,carousel,video,coupon"
    crowd = "--rows", 200_000, "--days", 2, "--users", 50_000, "--bots", "12x100", "--seed", 4
    cli("simulate", "-o", tmp_path / "visits.parquet", *arms, *crowd)
    assert pl.read_parquet(tmp_path / "visits.parquet").equals(pl.read_parquet(SAMPLES / "visits.parquet"))
