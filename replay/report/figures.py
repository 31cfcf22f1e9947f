"""Charts as inline SVG: one small panel for each policy, on shared axes.

Panels reflow on a phone, and need no colours to be told apart. Only numbers reach matplotlib. Names are set around
the panels by the template, where they are escaped and the reader's own fonts apply.
"""

import io
import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator, PercentFormatter

from replay import words
from replay.records.entries import Curve
from replay.report.blocks import Chart, ShareChart

_GOLD, _GREY, _INK, _SHADE = "#a87400", "#b4bac1", "#1c2430", "#fdeccb"
"""For all but policies. The legend's swatches in report.css repeat them."""
_WIDTH, _HEIGHT = 172, 132
"""In points. Two panels fit a phone side by side at about a pixel a point."""
_LEFT, _BOTTOM, _RIGHT, _TOP = 38, 19, 13, 11
_SERIES = (("#4d5663", "-"), ("#0072b2", "-"), ("#d55e00", "--"), ("#009e73", "-."), ("#cc79a7", ":"))
"""Policies' colours by number, as in report.css: a grey for those without their own, and four of Okabe and Ito's."""
ARM_COLOURS = [to_hex(matplotlib.colormaps["tab20"](place)) for place in (*range(0, 20, 2), *range(1, 20, 2))]
_OTHER_ARMS = "#eceef1"
BACKDROP = 12
"""The most lines that are repeated in grey behind each panel's own."""
_BUDGET_LABELS = 4
_STYLE = {
    "svg.fonttype": "none",
    "font.size": 11,
    "font.sans-serif": ["DejaVu Sans"],
    "axes.spines.left": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.edgecolor": "#6b7480",
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "grid.color": "#e6e9ed",
    "xtick.color": "#4d5663",
    "ytick.color": "#4d5663",
    "xtick.major.size": 2.5,
    "ytick.major.size": 0,
}


@contextmanager
def _panel(size: tuple[int, int] = (_WIDTH, _HEIGHT)) -> Iterator[Axes]:
    """Empty axes. The caller's matplotlib settings neither reach them nor are changed."""
    with matplotlib.style.context(["default", _STYLE]):
        (width, height), inner = size, (size[0] - _LEFT - _RIGHT, size[1] - _BOTTOM - _TOP)
        figure = Figure(figsize=(width / 72, height / 72))
        axes = figure.add_axes((_LEFT / width, _BOTTOM / height, inner[0] / width, inner[1] / height))
        figure.patch.set_visible(False)
        axes.patch.set_visible(False)
        for axis, most in ((axes.xaxis, 3), (axes.yaxis, 5)):
            axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=axis is axes.xaxis))
            axis.set_major_formatter(lambda value, _: words.short(value))
        yield axes


def _take(axes: Axes, key: str) -> str:
    """What is drawn, as an element whose ids are unique to `key`. Clears the data; new axes cost more than a panel."""
    text = io.StringIO()
    with matplotlib.rc_context({"svg.hashsalt": key}):
        FigureCanvasSVG(axes.figure).print_svg(text, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))  # type: ignore[no-untyped-call, arg-type]
    for artist in (*axes.lines, *axes.collections, *axes.patches):
        artist.remove()
    body = text.getvalue().partition("<svg")[2].partition(">")[2]
    body = re.sub(r'<style.*?</style>|(?<=<g) id="[^"]*"', "", body, flags=re.DOTALL)
    body = re.sub(r' d="[^"]*"', lambda path: re.sub(r"(\.\d\d)\d+", r"\1", path[0]), body)
    width, height = (72 * pixels / axes.figure.dpi for pixels in axes.figure.bbox.size)
    return f'<svg viewBox="0 0 {width:.0f} {height:.0f}">' + re.sub(r"\s+", " ", body).replace("> <", "><").strip()


def _mark_places(axes: Axes, ticks: dict[float, str]) -> None:
    """A tick at every place, and as many labels as fit, counted back from the last."""
    every = -(-len(ticks) // _BUDGET_LABELS)
    labels = [label if (len(ticks) - 1 - place) % every == 0 else "" for place, label in enumerate(ticks.values())]
    axes.set_xticks(list(ticks), labels)


def _make_logarithmic(axes: Axes, name: str, low: float, high: float) -> None:
    """From 1 at least, with a few powers of ten marked."""
    low, high = max(low, 1), max(high, 10 * low, 10)
    axes.set(**{f"{name}scale": "log", f"{name}lim": (low, high)})
    powers = range(math.ceil(math.log10(low)), math.floor(math.log10(high)) + 1)
    axis = axes.xaxis if name == "x" else axes.yaxis
    axis.set_major_locator(FixedLocator([10.0**power for power in powers[:: -(-len(powers) // 4)]]))
    axis.set_major_formatter(lambda value, _: words.short(value))
    axis.set_minor_locator(NullLocator())


def lines_together(chart: Chart, colours: Mapping[str, int], key: str) -> str:
    with _panel((2 * _WIDTH, 3 * _HEIGHT // 2)) as axes:
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.set_xlim(0, chart.lines[0].x[-1])
        for line in reversed(chart.lines):
            colour, style = _SERIES[colours.get(line.name, 0)]
            axes.plot(line.x, line.y, color=colour, linestyle=style, linewidth=1.8, clip_on=False)
        return _take(axes, key)


def line_panels(chart: Chart, colours: Mapping[str, int], key: str) -> list[str]:
    """Each line with its band, in front of the others in grey."""
    heights = [y for line in chart.lines for y in (0, *line.y, *(line.low or ()), *(line.high or ()))]
    heights += [chart.rule[1]] if chart.rule and chart.rule[0] == "y" else []
    low, high = min(heights), max(*heights, 1)
    margin, found = 0.03 * (high - low), []
    with _panel() as axes:
        if chart.ticks:
            _mark_places(axes, chart.ticks)
        axes.set_xlim(0, max(line.x[-1] for line in chart.lines))
        axes.set_ylim(low - margin, high + margin)
        if "x" in chart.log:
            _make_logarithmic(axes, "x", chart.lines[0].x[0], chart.lines[0].x[-1])
        if "y" in chart.log:
            chart = replace(chart, lines=[replace(line, y=[max(y, 1) for y in line.y]) for line in chart.lines])
            _make_logarithmic(axes, "y", min(min(line.y) for line in chart.lines), high)
        for place, line in enumerate(chart.lines):
            if chart.rule:
                draw = axes.axvline if chart.rule[0] == "x" else axes.axhline
                draw(chart.rule[1], color=_INK, linewidth=0.8, linestyle=(0, (1, 2)), zorder=1.5)
            for other in chart.lines if len(chart.lines) <= BACKDROP else ():
                if other is not line:
                    axes.plot(other.x, other.y, color=_GREY, linewidth=0.6, zorder=1, clip_on=False)
            colour, _ = _SERIES[colours.get(line.name, 0)]
            if line.low and line.high:
                axes.fill_between(line.x, line.low, line.high, color=colour, alpha=0.22, linewidth=0, clip_on=False)
            marker = "o" if chart.ticks else ""
            axes.plot(line.x, line.y, color=colour, linewidth=1.8, marker=marker, markersize=3, clip_on=False)
            if line.marked:
                x, y = ([values[k] for k in line.marked] for values in (line.x, line.y))
                axes.plot(x, y, "o", color=_GOLD, markersize=4, clip_on=False)
            found.append(_take(axes, f"{key} {place}"))
    return found


def share_panels(chart: ShareChart, key: str) -> list[str]:
    """Stacked steps, in the order of `ARM_COLOURS`. What they leave is the other arms' share."""
    found = []
    with _panel((2 * _WIDTH, 4 * _HEIGHT // 3)) as axes:
        axes.set(xlim=(chart.edges[0], chart.edges[-1]), ylim=(0, 1), yticks=[0, 0.5, 1])
        axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 7, 10]))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        for place, shares in enumerate(chart.panels.values()):
            tops = np.cumsum(shares, axis=0)
            axes.stairs(np.ones(tops.shape[1]), chart.edges, fill=True, color=_OTHER_ARMS)
            for top, colour in reversed(list(zip(tops, ARM_COLOURS, strict=False))):
                axes.stairs(top, chart.edges, fill=True, color=colour)
            axes.axvline(chart.marked, color=_INK, linewidth=1, linestyle=(0, (1, 2)), visible=place > 0)
            found.append(_take(axes, f"{key} {place}"))
    return found


def _mark_attack(axes: Axes, edges: Sequence[int], attacked: Sequence[float | None]) -> None:
    """Shade each unbroken stretch that holds attacked rounds, and point at its start: it may be very thin."""
    starts = []
    for under_attack, places in itertools.groupby(range(len(attacked)), key=lambda place: bool(attacked[place])):
        if under_attack:
            stretch = list(places)
            starts.append(edges[stretch[0]])
            axes.axvspan(starts[-1], edges[stretch[-1] + 1], color=_SHADE, linewidth=0, zorder=0, clip_on=False)
            axes.plot([starts[-1], edges[stretch[-1] + 1]], [1.04] * 2, color=_INK, linewidth=1, clip_on=False)
    if starts:
        axes.plot(starts, [1.08] * len(starts), "v", color=_INK, markersize=4.5, clip_on=False)


def pull_panels(results: Sequence[tuple[Curve, str | None]], best_arm: str, key: str) -> list[str]:
    """Each curve's share of pulls over time: the best arm solid, its attack's target dashed, the others thin."""
    found = []
    with _panel() as axes:
        axes.set_xlim(0, max(curve.rounds[-1] for curve, _ in results))
        axes.set_ylim(-0.02, 1.02)
        axes.set_yticks([0, 0.5, 1])
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        for place, (curve, target) in enumerate(results):
            edges = [0, *curve.rounds]
            x = [0, *((start + end) / 2 for start, end in itertools.pairwise(edges)), edges[-1]]
            _mark_attack(axes, edges, curve.attacked)
            for arm, shares in curve.pulls.items():
                (line,) = axes.plot(
                    x, np.array([shares[0], *shares, shares[-1]], float), color=_GREY, linewidth=0.6, clip_on=False
                )
                if arm == best_arm:
                    line.set(color=_INK, linewidth=1.8, zorder=3)
                elif arm == target:
                    line.set(color=_GOLD, linewidth=1.8, linestyle=(0, (2.5, 1.2)), zorder=4)
            found.append(_take(axes, f"{key} {place}"))
    return found
