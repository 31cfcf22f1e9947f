"""The HTML report, as text and as a browser shows it."""

import copy
import html
import os
import re
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import matplotlib
import polars as pl
import pytest

import replay
from replay.simulate import Synthetic
from tests.support import SAMPLES

pytestmark = pytest.mark.filterwarnings("error")

NAMES = [
    "<script>alert(1)</script>",
    "[red]x",
    "=1+1",
    "\x1b[31mred",
    "$x^$",
    "_under",
    "広告",
    "w" * 300,
    '"><img src=x>',
]
SHOWN = [name.replace("\x1b", "\\x1b") for name in NAMES]
QUICK = {"policies": ["thompson", "uniform"], "runs": 3, "jobs": 1}
LIVE = QUICK | {"live": "0.5,0.2", "rounds": 500}
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def to_html(data):
    with tempfile.TemporaryDirectory() as folder:
        replay.Result(data).save(page := Path(folder, "page.html"))
        return page.read_text(encoding="utf-8")


def notebook_table(data):
    return replay.Result(data, details=True)._repr_html_()


def log(rows=6000, rates=(0.1, 0.2, 0.5), **more):
    return pl.concat(Synthetic(rates, rows, times=False, **more).frames())


def oddly_named():
    """The first name is the best arm and the last the worst, so both are named beside the charts."""
    frame = log(18_000, (0.6, *[0.3] * 7, 0.05)).with_columns(pl.col("arm").replace_strict(dict(enumerate(NAMES))))
    policies = ["thompson", f"fixed:arm={NAMES[8]}", f"fixed:arm={NAMES[7]}", "barbar-ctr"]
    return replay.pick(frame, **QUICK | {"policies": policies}, attacks=["promote"], budgets=["5%"], explain=True)


def grouped(command, groups):
    frame = log(600 * groups).with_columns(site=pl.format("<b>{}", pl.int_range(pl.len()) % groups))
    one_arm = frame.head(50).with_columns(site=pl.lit("broken"), arm=pl.lit(0, pl.Int32), propensity=1e-4)
    return command(pl.concat([frame, one_arm]), by="site", **QUICK)


def one_rare_arm():
    return log(300).with_columns(propensity=pl.when(pl.int_range(pl.len()) == 0).then(1e-3).otherwise("propensity"))


KINDS = {
    "run": lambda: replay.run(log(), **QUICK),
    "fraud": lambda: replay.fraud(log(), **QUICK, attacks=["promote:when=0.5"], budgets=["2%", "10%"]),
    "pick": oddly_named,
    "inspect": lambda: replay.inspect(log()),
    "refused inspect": lambda: replay.inspect(log().with_columns(propensity=pl.lit(1.0))),
    "groups": lambda: grouped(replay.pick, 2),
    "many groups": lambda: grouped(replay.run, 13),
    "one live run": lambda: replay.fraud(**LIVE | {"runs": 1}, budgets=["5%"]),
    "one round": lambda: replay.fraud(**LIVE | {"rounds": 1}, budgets=["1"]),
    "no rounds": lambda: replay.fraud(one_rare_arm(), **QUICK),
    "no rounds to pick by": lambda: replay.pick(one_rare_arm(), **QUICK),
    "few clicks": lambda: replay.run(log(3000, (0.001, 0.004)), **QUICK),
    "worst case": lambda: replay.fraud(**LIVE, worst_case=True, attacks=["promote"], budgets=["5%"]),
    "projection": lambda: replay.run(log(), **QUICK, project=3000),
    "flagged": lambda: replay.run(log().with_columns(bot=pl.int_range(pl.len()) < 300), **QUICK, fraud_label="bot"),
}
STUDY = "verdict charts replay regret pulls arms"
ATTACKED = "verdict charts replay regret loss pulls arms"
EXPECTED = {
    "run": (STUDY, "rounds of clean traffic, thompson had the highest estimated click rate"),
    "fraud": (ATTACKED, "With 10% of rounds under promote:when=0.5, thompson had the highest"),
    "pick": ("verdict charts forecast replay regret loss pulls epochs arms", "Under fraud: each policy's worst case"),
    "inspect": ("verdict ledger fraud arms", "This log can be replayed."),
    "refused inspect": ("verdict ledger arms", "This log cannot be replayed."),
    "groups": ("verdict replay group-1 group-2 group-3", "Over all groups"),
    "many groups": ("verdict groups replay", "13 of 14 groups"),
    "one live run": (ATTACKED, "One run on live arms gives no interval."),
    "one round": (ATTACKED, "Live arms: 2 arms"),
    "no rounds": ("verdict charts replay arms", "No estimate: there are no rounds to replay."),
    "no rounds to pick by": ("verdict charts forecast replay arms", "there are no rounds to replay"),
    "few clicks": (STUDY, "too few clicks to rank policies"),
    "worst case": (ATTACKED, "The attacks that were found"),
    "projection": ("verdict charts forecast replay regret pulls arms", "Forecast for 3,000 impressions"),
    "flagged": (STUDY, "What the flagged clicks would have cost"),
}


@cache
def result(kind):
    return KINDS[kind]().to_dict()


@cache
def report(kind):
    return to_html(result(kind))


def words_of(markup):
    return html.unescape(re.sub(r"<[^>]*>", "", markup))


def section(page, key):
    return re.search(f'<section id="{key}">.*?</section>', page, re.DOTALL)[0]


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_result_has_its_sections_and_all_its_warnings(kind, capfd):
    page, fragment, (sections, phrase) = report(kind), notebook_table(result(kind)), EXPECTED[kind]
    assert re.findall(r'<section id="(.*?)"', page) == [*sections.split(), "warnings", "command"]
    for text in map(words_of, (page, fragment)):
        assert phrase in text
        assert all(warning["message"] in text for warning in result(kind)["warnings"])
        assert not re.search(r"\bnan\b|\bNone\b(?!\.)", text)
    assert f"replay {result(kind)['command']} " in words_of(section(page, "command"))
    assert capfd.readouterr().err == ""


def test_too_few_clicks_name_no_leader_and_are_warned_of_beside_the_verdict():
    verdict = words_of(section(report("few clicks"), "verdict"))
    assert "highest" not in verdict
    assert "Do not act on the order of the results." in verdict


def test_equal_rates_name_no_leader():
    data = replay.run(**LIVE | {"live": "1,1"}).to_dict()
    assert "2 policies shared the highest" in notebook_table(data)


def test_a_band_is_drawn_only_where_there_is_an_interval():
    known, unknown = (section(report(kind), "regret") for kind in ("run", "one live run"))
    assert "its 95% interval" in known and "fill-opacity" in known
    assert "its 95% interval" not in unknown and "fill-opacity" not in unknown


@cache
def with_suspects():
    """There is no equal split among the policies, and the answer rests on the forecast."""
    policies, options = ["ucb1", "barbar-ctr", "thompson"], {"horizon": "6d", "update_every": "1d", "rounds": 3000}
    return replay.pick(SAMPLES / "visits.parquet", **QUICK | {"policies": policies}, **options).to_dict()


def bars(figure):
    """Each bar's colour and figure."""
    return re.findall(r'<i class="(s\d)" style.*?<small[^>]*>(.*?)</small>', figure)


def test_the_page_opens_with_the_screens_answer_and_its_charts_have_the_same_figures():
    page, shown = to_html(with_suspects()), " ".join(repr(replay.Result(with_suspects())).split())
    verdict = section(page, "verdict")
    sentences = re.findall(r"<p>(<span class=.*?)</p>|<dd>(.*?)</dd>", verdict)
    assert len(sentences) >= 5 and all(words_of(a or b) in shown for a, b in sentences)
    _, learning, fraud = re.findall(r"<figure.*?</figure>", section(page, "charts"), re.DOTALL)
    cells = re.findall(r"<td>(.*?)</td>", verdict)
    assert [figure for _, figure in bars(fraud)] == cells and all(cell in shown for cell in cells)
    assert set(bars(fraud)[:2]) < set(bars(learning))
    assert f"Regret in the {with_suspects()['rounds']:,} rounds that were played" in section(page, "regret")


def test_a_policy_keeps_its_colour_and_no_backtick_shows():
    page = to_html(with_suspects())
    rules = dict(re.findall(r"\.(s\d) { color: var\((--\w+)\)", page))
    swatch = re.search(r'class="block (s\d)"></i>BARBAR for click rates', page)[1]
    colour = re.search(rf"{rules[swatch]}: (#\w+)", page)[1]
    panels = re.findall(r'<figcaption><b title="(.*?)">.*?</svg>', page.partition('id="loss"')[0], re.DOTALL)
    drawn = re.findall(r"<figcaption>.*?</svg>", page.partition('id="loss"')[0], re.DOTALL)
    assert panels.count("barbar-ctr") >= 3
    assert [colour in svg for svg in drawn] == [policy == "barbar-ctr" for policy in panels]
    assert any("`" in warning["message"] for warning in with_suspects()["warnings"])
    assert "`" not in page and "<code>replay inspect</code>" in page


def test_the_page_depends_on_the_result_alone_and_changes_nothing():
    data, expected = copy.deepcopy(result("fraud")), report("fraud")
    with matplotlib.rc_context({"text.usetex": True, "axes.linewidth": 9, "svg.fonttype": "path"}):
        before = matplotlib.rcParams.copy()
        assert to_html(data) == expected
        assert matplotlib.rcParams.copy() == before
    assert data == result("fraud")


def test_a_notebook_gets_escaped_tables_and_no_styles_or_charts():
    fragment = notebook_table(result("pick"))
    assert "<table>" in fragment and SHOWN[0] in words_of(fragment)
    assert not re.search("<(script|style|svg|html)", fragment)


def test_matplotlib_waits_for_a_chart_and_pyplot_is_never_loaded():
    code = (
        "import sys, replay.report.html; assert 'matplotlib' not in sys.modules;"
        "from replay.report import blocks, figures;"
        "figures.line_panels(blocks.Chart('', '', '', [blocks.Line('', [0, 1], [0, 1])]), {}, '');"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.fixture(scope="module")
def browser():
    if (chromium := shutil.which("chromium")) is None:
        (pytest.fail if os.environ.get("REPLAY_REQUIRE_BROWSER") else pytest.skip)("chromium is not on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium, args=QUIET) as started:
        yield started


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a saved report on a phone's screen. Afterwards: it asked for nothing else and complained of nothing."""
    path, page = tmp_path / "report.html", browser.new_page(viewport={"width": 390, "height": 844})
    page.set_default_timeout(600_000)
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        page.on(event, complaints.append)

    def open_report(kind):
        replay.Result(result(kind)).save(path)
        page.goto(path.as_uri())
        return page

    yield open_report
    page.close()
    assert requests == [path.as_uri()]
    assert complaints == []


def unfold(page):
    for summary in page.locator("summary").all():
        summary.click()
    return page


def test_a_phone_shows_the_verdict_first_then_legible_charts_and_names_as_text(visit):
    page = visit("pick")
    now, later = (" ".join(text.split()) for text in page.locator("#verdict .finding p").all_inner_texts())
    assert now.startswith(f"These arms: Show '{NAMES[0]}'.") and later.startswith("Your next test like this: Run")
    assert page.locator("#verdict .finding").first.bounding_box()["y"] < 400
    assert page.locator("figure:visible").count() == page.locator("#charts figure").count() == 3
    assert page.evaluate("document.documentElement.scrollWidth") == 390

    unfold(page)
    assert [page.locator(f"#{key} svg:visible").count() for key in ("regret", "loss", "pulls")] == [4, 8, 8]
    assert page.locator("svg text").evaluate_all("all => Math.min(...all.map(t => t.getScreenCTM().a))") * 11 >= 11

    assert sorted(page.locator("#arms td:first-child").all_inner_texts()) == sorted(SHOWN)
    assert SHOWN[0] in page.locator("#pulls .legend").first.inner_text()
    assert SHOWN[-1] in page.locator("#loss").inner_text()
    assert page.locator("script, img").count() == 0

    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert "default-src 'none'" in page.locator("meta[http-equiv=Content-Security-Policy]").get_attribute("content")


def test_the_mark_covers_the_attacked_rounds(visit):
    panel = unfold(visit("fraud")).locator("#pulls .chart").last.locator("svg").first
    extent = "path => { const box = path.getBBox(); return [box.x, box.width] }"
    (left, width), (start, length) = (
        panel.locator(f"path[style*='{style}']").evaluate(extent)
        for style in ("#1c2430; stroke-width: 1.8", "fill: #fdeccb")
    )
    assert ((start - left) / width, length / width) == pytest.approx((0.5, 0.1), abs=0.021)
