"""Figures from other people's experiments beside this implementation's, and regrets at click rates."""

import math

import numpy as np

from benchmarks.paper_play import Arena, Claim, Finding, Floats

XU_AND_LI = (
    ("tsallis-inf, clean", "tsallis-inf", None, 0, 395),
    ("cbarbar, clean", "cbarbar", None, 0, 6_967),
    ("cbarbar, swap", "cbarbar", "swap", 30_000, 16_851),
    ("cbarbar, flip", "cbarbar", "flip", 30_000, 16_851),
)
"""Name, policy, attack, budget and published regret, for one arm at 0.6 and nine at 0.4 over ten million rounds."""

CLICK_RATES = ",".join(map(str, np.linspace(0.02, 0.05, 10)))
SCENARIOS = {
    "clean": (None, 0),
    "0.3% at the start": ("promote", 900),
    "3% at the start": ("promote", 9_000),
    "3% from 0.3": ("promote:when=0.3", 9_000),
}


ON_CLICKS = ("barbar", "barbar-ctr", "thompson", "ucb1", "tsallis-inf", "tsallis-ctr")


def xu_and_li_regrets(policy: str, attack: str | None, budget: int, runs: int) -> Floats:
    """CBARBAR gets a thousand times the runs: its rare epoch on a poor arm would swamp the mean of a few."""
    if policy == "cbarbar":
        return Arena("0.6,0.4x9", 10_000_000, 1000 * runs).regrets_by_epoch(policy, attack, budget)
    return Arena("0.6,0.4x9", 10_000_000, runs).regrets(policy, attack, budget)


def xu_and_li(runs: int) -> Finding:
    claims, rows = [], []
    for name, policy, attack, budget, published in XU_AND_LI:
        regrets = xu_and_li_regrets(policy, attack, budget, runs)
        mean, error = float(regrets.mean()), float(regrets.std(ddof=1)) / math.sqrt(len(regrets))
        off = mean / published - 1
        text = f"Xu and Li's regret of {published:,} for {name}"
        claims.append(Claim(text, "within 25%", f"{mean:,.0f} ({off:+.0%})", abs(off) <= 0.25))
        measured = [f"{mean:,.0f} ({error:,.0f})", f"{off:+.0%}", f"{len(regrets):,}", f"{regrets.max():,.0f}"]
        rows.append([name, f"{published:,}", *measured])
    header = ["set-up", "published mean", "measured mean (standard error)", "gap", "runs", "worst run"]
    return Finding(claims, [header, *rows], {})


def capture(runs: int) -> Finding:
    """Xu, Kumar and Abernethy's attack: 34 rounds of blackout, then 66 of promotion."""
    arena, claims, rows = Arena("0.9,0.8", 50_000, runs), [], []
    for policy in ("ucb1:alpha=1", "thompson"):
        shares = arena.play(policy, "blackout", 100).per_round("pulls")[:, 1]
        clean = arena.play(policy).per_round("pulls")[:, 1].mean()
        captured = f"{int(np.sum(shares > 0.99))} of {runs}"
        claims.append(
            Claim(
                f"Xu, Kumar and Abernethy's 100 rounds capture `{policy}`",
                "the worse arm gets over 99% of the pulls in three runs of four",
                f"{captured} runs; {shares.mean():.2%} of pulls",
                bool(np.mean(shares > 0.99) >= 0.75),
            )
        )
        rows.append([f"`{policy}`", f"{clean:.2%}", f"{shares.mean():.2%}", captured])
    return Finding(claims, [["policy", "worse arm's pulls, clean", "attacked", "runs captured"], *rows], {})


def click_rates(runs: int) -> Finding:
    arena, rows = Arena(CLICK_RATES, 300_000, runs), []
    for policy in ON_CLICKS:
        found = [arena.regrets(policy, attack, budget) for attack, budget in SCENARIOS.values()]
        rows.append([f"`{policy}`", *(f"{regrets.mean():,.0f} ({regrets.std(ddof=1):,.0f})" for regrets in found)])
    return Finding([], [["policy", *SCENARIOS], *rows], {})
