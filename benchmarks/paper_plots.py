"""The plots of docs/paper.md. Lines differ in marker as well as in colour, and the colours are Okabe and Ito's."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from benchmarks.paper_play import Finding
from benchmarks.paper_theory import ARM_COUNTS

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000", "#56B4E9")
MARKERS = "os^Dv*P"
GUIDE = "#777777"


def _short(value: float, _position: int) -> str:
    for size, suffix in ((1e6, "M"), (1e3, "k")):
        if value >= size:
            return f"{value / size:g}{suffix}"
    return f"{value:g}"


def _label(axes: Axes, title: str, x: str, y: str, *, log_y: bool = True) -> None:
    axes.set(xlabel=x, ylabel=y, xscale="log", yscale="log" if log_y else "linear")
    axes.set_title(title, loc="left", fontsize=11)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(_short))
        axis.set_minor_formatter(NullFormatter())
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)


def _draw(axes: Axes, finding: Finding, *names: str, line: str = "-", first: int = 0) -> None:
    for place, name in enumerate(names or finding.lines, first):
        axes.plot(*finding.lines[name], color=COLOURS[place], marker=MARKERS[place], linestyle=line, label=name)


def _by_arms(axes: Axes, title: str) -> None:
    _label(axes, title, "arms, K", "added regret per unit of C")
    axes.set_xticks(ARM_COUNTS)
    axes.set_xticks([], minor=True)


def _theorem(figure: Figure, found: Mapping[str, Finding]) -> None:
    clean, attacked, added = figure.subplots(1, 3)
    _draw(clean, found["horizons"], "barbar, clean")
    _label(clean, "Clean: straight in log T", "rounds, T", "regret", log_y=False)
    clean.set_ylim(bottom=0)
    _draw(attacked, found["horizons"])
    _label(attacked, "A small early attack", "rounds, T", "regret")
    _draw(added, found["budgets"])
    spent = found["budgets"].lines["barbar"][0]
    added.plot(spent, spent, ":", color=GUIDE, label="C")
    _label(added, "Added regret against C", "corruption, C", "added regret")
    for axes in (clean, added):
        axes.legend(frameon=False)
    attacked.legend(frameon=False, fontsize=9, loc="lower right", bbox_to_anchor=(1, 0.06))


def _arms(figure: Figure, found: Mapping[str, Finding]) -> None:
    fixed, growing, special = figure.subplots(1, 3)
    growing.sharey(fixed)
    for axes, name, title in ((fixed, "fifth-epoch", "epoch 5"), (growing, "later-epoch", "epoch 2 log2 K + 1")):
        _draw(axes, found[name])
        _by_arms(axes, f"Appendix B, {title}")
        axes.legend(frameon=False, loc="center right", bbox_to_anchor=(1, 0.63))
    others = [name for name in found["special-cases"].lines if name not in ("barbar", "barbar-known-best")]
    _draw(special, found["special-cases"], "barbar", "barbar-known-best", *others)
    _by_arms(special, "Special cases, worst attack tried")
    special.set_yticks([1, 2, 5, 10, 20])
    special.legend(frameon=False, fontsize=9, loc="center left", bbox_to_anchor=(1, 0.5))


def _lower_bound(figure: Figure, found: Mapping[str, Finding]) -> None:
    axes, lines = figure.subplots(), found["lower-bound"].lines
    for place, budget in enumerate(next(iter(lines.values()))[0]):
        costs = [values[place] for _, values in lines.values()]
        axes.plot(list(lines), costs, MARKERS[place], color=COLOURS[place], fillstyle="none", label=f"C = {budget:,}")
    axes.axhline(1, color=GUIDE, linestyle=":")
    axes.set(ylabel="regret per unit of C", ylim=(0, 1.5))
    axes.set_title("Section 5.1: no policy escapes", loc="left", fontsize=11)
    axes.set_xticks(range(len(lines)), list(lines), rotation=40, ha="right")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, ncols=3, loc="lower center")


PLOTS = {
    "theorem": (_theorem, {"horizons", "budgets"}),
    "arms": (_arms, {"fifth-epoch", "later-epoch", "special-cases"}),
    "lower-bound": (_lower_bound, {"lower-bound"}),
}


def save_plots(found: Mapping[str, Finding], folder: Path) -> None:
    """Those whose experiments were all made."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, (draw, needed) in PLOTS.items():
        if needed <= set(found):
            figure = Figure(figsize=(11, 3.8), layout="constrained")
            draw(figure, found)
            figure.savefig(folder / f"paper-{name}.png", dpi=100)
