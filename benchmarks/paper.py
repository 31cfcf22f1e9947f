"""Measure the literature's claims on live arms, and rewrite the tables and plots of docs/paper.md.

    python -m benchmarks.paper [--only NAME ...]

Each claim is printed with its test and its result.
"""

import argparse
import sys
import time
from collections.abc import Callable, Mapping

from benchmarks import paper_figures as figures
from benchmarks import paper_theory as theory
from benchmarks.pages import DOCS, markdown_table, rewrite
from benchmarks.paper_play import Finding
from benchmarks.paper_plots import save_plots

PAGE = "paper.md"

EXPERIMENTS: dict[str, Callable[[], Finding]] = {
    "horizons": lambda: theory.horizons([4**step * 1_000_000 for step in range(5)], budget=1_000, runs=2),
    "budgets": lambda: theory.budgets(64_000_000, [30_000, 100_000, 300_000, 10**6, 3 * 10**6, 10**7], runs=2),
    "fifth-epoch": lambda: theory.appendix_b([5, 5, 5], lam=None),
    "later-epoch": lambda: theory.appendix_b([5, 7, 9], lam=32),
    "lower-bound": lambda: theory.lower_bound([1_000, 10_000, 100_000], runs=16),
    "special-cases": lambda: theory.special_cases(100_000, lam=256),
    "xu-li": lambda: figures.xu_and_li(runs=32),
    "capture": lambda: figures.capture(runs=100),
    "click-rates": lambda: figures.click_rates(runs=60),
}


def summary(found: Mapping[str, Finding]) -> str:
    claims = [claim for finding in found.values() for claim in finding.claims]
    rows = [[claim.text, claim.test, claim.measured, "yes" if claim.holds else "**no**"] for claim in claims]
    return markdown_table(["claim", "test", "measured", "holds"], rows)


def publish(found: Mapping[str, Finding]) -> None:
    for name, finding in found.items():
        rewrite(PAGE, name, markdown_table(finding.table[0], finding.table[1:]))
    save_plots(found, DOCS / "images")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, metavar="NAME", help=f"of: {', '.join(EXPERIMENTS)}")
    found = {}
    for name in parser.parse_args().only or EXPERIMENTS:
        found[name] = EXPERIMENTS[name]()
        print(f"{name}: done after {time.process_time():.0f} s of CPU time", file=sys.stderr)
    print(summary(found))
    publish(found)


if __name__ == "__main__":
    main()
