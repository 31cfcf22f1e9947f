"""Events whose plainest reading gives wrong rates."""

import pytest

from tests.adapters.support import read, refusal

HEAD = "date,user_id,arm,event\n"


def test_a_click_listed_above_its_impression_on_the_same_day_counts(write):
    body = "2026-01-02,1,a,click\n2026-01-02,2,b,click\n2026-01-02,1,a,view\n2026-01-03,2,b,view\n"
    log = read(write(HEAD + body))
    assert (log.arm, log.reward) == (["a", "b"], [1, 0])


def test_many_clicks_without_an_impression_draw_advice(write):
    body = "".join(f"{u},a,view\n{u},a,click\n" if u % 3 else f"{u},a,click\n{u},a,view\n" for u in range(60))
    assert "Many clicks found no impression" in read(write("user_id,arm,event\n" + body)).notes["joined-events"]


def test_a_plain_click_does_not_displace_the_click_on_what_was_seen(write):
    kinds = ("view_promotion", "select_promotion", "click")
    path = write(HEAD + "".join(f"2026-01-02,1,a,{kind}\n" for kind in kinds))
    assert "any of 'click', 'select_promotion' could mean a click" in refusal(path)


def test_an_id_on_many_impressions_of_one_arm_is_not_taken_unasked(write):
    body = "".join(f"0,{user},a,impression\n" for user in range(30)) + "0,4,a,click\n"
    path = write("request_id,user_id,arm,event\n" + body)
    assert "--id none" in refusal(path)
    assert read(path, id="none").reward == read(path, id="").reward == [user == 4 for user in range(30)]
    assert read(path, id="request_id").reward == [1]


def test_a_blank_click_time_in_a_click_log_is_no_click(write):
    clicks = write("impression_id,click_time\n1,\n2,2026-01-02 10:00:05\n3,\n", "clicks.csv")
    log = read(write("impression_id,arm\n1,a\n2,b\n3,a\n"), click_log=str(clicks))
    assert log.reward == [0, 1, 0]
    assert "2 rows of the click log with no click" in log.notes["joined-events"]


def test_an_empty_click_log_is_refused_as_that(write):
    clicks = write("impression_id,page\n", "clicks.csv")
    assert "holds no clicks" in refusal(write("impression_id,arm\n1,a\n"), click_log=str(clicks))


def test_counted_events_draw_a_warning(write):
    log = read(write("user_id,arm,event,event_count\n1,a,impression,40\n1,a,click,2\n"))
    assert "'event_count'" in log.notes["unused-counts"]


@pytest.mark.parametrize("options", [{"by": "event"}, {"context": ("Event",)}, {"where": (("event", "click"),)}])
def test_the_event_column_has_no_second_use(write, options):
    path = write(HEAD + "2026-01-02,1,a,view\n2026-01-02,1,a,click\n")
    assert "tells impressions from clicks" in refusal(path, **options)
