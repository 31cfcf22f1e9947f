"""Totals in less usual shapes, and ads that resemble them."""

from collections import Counter

import pytest

from tests.adapters.support import read

HEAD, ADS = "Ad,Impressions,Clicks\n", {"oak": (121, 7), "elm": (203, 11), "ash": (95, 2)}
BODY = "oak,121,7\nelm,203,11\nash,95,2\n"


@pytest.mark.parametrize(
    "body",
    [
        BODY + "Total - all ads,450,21\n",
        BODY + "Total for all campaigns,450,21\n",
        BODY + "**Total**,420,20\n",
        BODY + "Total,419,20\nAverage,140,7\n",
        "oak,121,7\nelm,203,11\nSpring Total,324,18\nash,95,2\nWinter Total,95,2\nGrand Total,419,20\n",
    ],
)
def test_totals_are_left_out(write, body):
    log = read(write(HEAD + body))
    assert Counter(log.arm) == {ad: shown for ad, (shown, _) in ADS.items()}
    assert "totals-rows" in log.notes


@pytest.mark.parametrize("word", ["All devices", "Kaikki"])
def test_a_segment_that_sums_the_others_is_left_out(write, word):
    segments = {"phone": 1, "desktop": 2, word: 3}
    body = "".join(f"{s},{ad},{k * n},{k * c}\n" for ad, (n, c) in ADS.items() for s, k in segments.items())
    assert Counter(read(write("Device," + HEAD + body)).arm) == {ad: 3 * shown for ad, (shown, _) in ADS.items()}


@pytest.mark.parametrize("row", ["Suma,900,12", "Total (beta),900,12", "Average,300,7", "Colgate Total,95,2"])
def test_ads_whose_counts_are_no_total_stay(write, row):
    log = read(write(f"{HEAD}{BODY}{row}\n"))
    assert len(log.arms) == 4 and "totals-rows" not in log.notes


def test_a_row_that_may_be_a_wider_total_stays_with_a_warning(write):
    log = read(write(HEAD + BODY + "All ads,500,25\n"))
    assert len(log.arms) == 4 and "'All ads'" in log.notes["possible-totals"]
