"""Reports as one self-contained HTML page, and as a fragment for notebooks."""

import re
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from adapters.errors import printable
from replay import words
from replay.options import command_line
from replay.records.entries import Entry
from replay.records.findings import Findings, Study
from replay.report import layout, overview
from replay.report.blocks import COLOURS, LEADER, SUSPECT, Bars, Block, Chart, Folded, PullChart, ShareChart, Table

_TITLES = {
    "run": "What each policy would have earned",
    "fraud": "What click fraud would cost",
    "pick": "What to do with these arms, and with your next test",
    "inspect": "What is in the log",
    "allocate": "The next traffic split",
}
_CAMPAIGN = "What to run on this campaign"
_PANELS = 24


class Panels(NamedTuple):
    title: str
    legend: list[tuple[str, str]]
    """A swatch's class in report.css, and what it stands for."""
    panels: list[tuple[str, str, Markup]]
    """Each with its name and a detail."""
    note: str


class Plot(NamedTuple):
    title: str
    series: list[tuple[str, str]]
    svg: Markup
    note: str


class Shares(NamedTuple):
    title: str
    legend: list[tuple[str, str]]
    """Each arm's colour and name."""
    panels: list[tuple[str, Markup]]
    note: str


def _left_out(panels: int) -> str:
    return f" The first {_PANELS} of {panels:,} policies are drawn." if panels > _PANELS else ""


def _lines(chart: Chart, colours: dict[str, int], key: str) -> Panels | Plot:
    from replay.report import figures

    lines, note = chart.lines[:_PANELS], f"Across: {chart.x_label}. Up: {chart.y_label}. {chart.note}"
    if chart.on_one_axes:
        series = [(line.name, line.name) for line in lines]
        return Plot(chart.title, series, Markup(figures.lines_together(chart, colours, key)), note)
    legend = [("band", "its 95% interval")] if any(line.low for line in lines) else []
    legend += [("other", "the other policies")] if 1 < len(lines) <= figures.BACKDROP else []
    legend += [("mark", chart.mark)] if any(line.marked for line in lines) else []
    legend += [("rule", chart.rule[2])] if chart.rule else []
    drawn = zip(lines, figures.line_panels(replace(chart, lines=lines), colours, key), strict=True)
    panels = [(line.name, "", Markup(svg)) for line, svg in drawn]
    return Panels(chart.title, legend, panels, note + _left_out(len(chart.lines)))


def _attack_on(result: Entry) -> str:
    target = "" if result.target is None else f", aimed at arm {result.target}"
    return f"{result.attack} on {words.budget(result)} of rounds{target}" if result.attack else ""


def _pull_panels(chart: PullChart, key: str) -> Panels:
    from replay.report import figures

    shown = [entry for entry in chart.entries if entry.curve][:_PANELS]
    curves = [(entry.curve, entry.target) for entry in shown if entry.curve]
    best, attacks, (first, _) = chart.best_arm, {_attack_on(entry) for entry in shown}, curves[0]
    legend = [("main", f"arm {best}, the best" + ("" if chart.live else " in the log"))]
    legend += [("target", "the attack's target")] if any(entry.target not in (None, best) for entry in shown) else []
    legend += [("other", "other arms")]
    legend += [("attack", "a stretch with attacked rounds")] if any(attacks) else []
    panels = [
        (entry.policy, _attack_on(entry) if len(attacks) > 1 else "", Markup(svg))
        for entry, svg in zip(shown, figures.pull_panels(curves, best, key), strict=True)
    ]
    note = f"Across: round. Up: share of pulls in each of {len(first.rounds)} stretches, mean of the runs."
    if len(first.pulls) < chart.arms:
        note += f" {len(first.pulls)} of {chart.arms:,} arms are drawn: the leading ones, and any target."
    title = chart.title + (f": {_attack_on(shown[0])}" if len(attacks) == 1 and any(attacks) else "")
    return Panels(title, legend, panels, note + _left_out(len(chart.entries)))


def _shares(chart: ShareChart, key: str) -> Shares:
    from replay.report import figures

    panels = zip(chart.panels, map(Markup, figures.share_panels(chart, key)), strict=True)
    return Shares(chart.title, list(zip(figures.ARM_COLOURS, chart.arms, strict=False)), list(panels), chart.note)


def _part(block: Block, colours: dict[str, int], key: str, heading: str) -> Any:
    """Charts are drawn, and a table does not repeat its section's heading."""
    if isinstance(block, Folded):
        return replace(block, parts=[_part(part, colours, f"{key} {n}", heading) for n, part in enumerate(block.parts)])
    if isinstance(block, Chart):
        return _lines(block, colours, key)
    if isinstance(block, ShareChart):
        return _shares(block, key)
    if isinstance(block, PullChart):
        return _pull_panels(block, key)
    return replace(block, title="") if isinstance(block, Table) and block.title == heading else block


def _longest(chart: Bars) -> float:
    return max(max(bar.length, bar.high or 0) for _, bars in chart.groups for bar in bars) or 1


def _as_text(value: object) -> object:
    return value if isinstance(value, Markup) else printable(value)


def _with_code(message: str) -> Markup:
    """A command that a warning names between backticks is set as code."""
    parts = re.split(r"`(replay [^`]*)`", printable(message))
    return Markup().join(Markup("<code>{}</code>").format(part) if n % 2 else part for n, part in enumerate(parts))


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("replay.report"),
        autoescape=True,
        finalize=_as_text,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["kind"] = lambda part: type(part).__name__
    environment.filters["longest"] = _longest
    environment.filters["shell_word"] = words.shell_word
    environment.filters["with_code"] = _with_code
    return environment


def to_html(data: Findings) -> str:
    leading = overview.policies(data) if isinstance(data, Study) else []
    colours = {policy: number for number, policy in enumerate(leading, 1)} | {SUSPECT: COLOURS + 1, LEADER: COLOURS + 2}
    sections = [
        (key, title, [_part(block, colours, f"{key} {place}", title) for place, block in enumerate(blocks)])
        for (key, title), blocks in layout.sections(data).items()
    ]
    page = _templates().get_template("report.html")
    return page.render(
        title=_CAMPAIGN if isinstance(data, Study) and data.by_period else _TITLES[data.header.command],
        source=words.file_name(data),
        headline=layout.headline(data, details=not layout.is_short(data, details=False)),
        sections=sections,
        colours=colours,
        warnings=[note.message for note in data.warnings],
        again=command_line(data.header.command, data.header.options),
        version=data.header.version,
    )


def notebook_table(data: Findings, *, details: bool = False) -> str:
    """The terminal's report, in the notebook's own style and without charts."""
    warnings = [note.message for note in data.warnings]
    blocks = [*layout.brief(data, details=details), *layout.closing(data)]
    return _templates().get_template("notebook.html").render(blocks=blocks, warnings=warnings)
