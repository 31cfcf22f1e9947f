"""Does the gain that is forecast for a campaign hold, and does the advice earn it when it is followed by `allocate`?

    python -m benchmarks.calibration_campaign [--logs N]

Each campaign has its own length, ads, lifetimes, rates and traffic. The truth is what the advised policy earns in the
days that follow the log, beyond what the platform's split would have.
"""

import argparse
from typing import NamedTuple

import numpy as np

import replay
from benchmarks import answers, campaigns, pages
from benchmarks.campaigns import Campaign


class Trial(NamedTuple):
    gain: dict[str, float]
    """As forecast."""
    true_gain: float
    advised: float
    reference: float
    """What each gains over an equal split."""


def by_allocate(policy: str) -> campaigns.Split:
    def split(shown: np.ndarray, clicks: np.ndarray, offered: np.ndarray) -> np.ndarray:
        names = campaigns.names_of(offered)
        weights = replay.allocate(campaigns.report(shown, clicks), policies=[policy], offer=names).weights
        return np.array([weights[name] for name in names])

    return split


def trial(campaign: Campaign, days: int, ahead: int, rng: np.random.Generator) -> Trial | None:
    """None unless the action is to run a policy."""
    rates = campaign.rates(days + ahead, rng)
    shown, clicks = campaign.served(rates, rng)
    log, later = (shown[:days], clicks[:days]), rates[days:]
    action = answers.pick(campaigns.report(*log), horizon=f"{ahead}d", jobs=1)["verdict"]["action"]
    if action["do"] != "run":
        return None
    splits = by_allocate(action["policy"]), campaigns.by_sampling
    advised, reference = (campaign.followed(split, *log, later, rng) for split in splits)
    equal = campaign.a_day * float((later.sum(axis=1) / (later > 0).sum(axis=1)).sum())
    return Trial(action["gain"], advised - float((shown[days:] * later).sum()), advised - equal, reference - equal)


def any_trial(seed: int) -> Trial | None:
    rng = np.random.default_rng(seed)
    life, spread, swing = rng.uniform([6, 0.2, 0.1], [38, 0.5, 0.45])
    rate, a_day = np.exp(rng.uniform(np.log([0.005, 5000]), np.log([0.05, 3_000_000])))
    campaign = Campaign(rng.choice([3, 6, 10, 20]), life, spread, swing, rate, int(a_day))
    return trial(campaign, rng.choice([14, 28, 42, 63]), rng.choice([14, 28]), rng)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=100)
    logs = parser.parse_args().logs
    trials = [found for seed in range(logs) if (found := any_trial(seed))]
    mean, low, high = (np.array([each.gain[end] for each in trials]) for end in ("mean", "low", "high"))
    true, advised, reference = np.array([each[1:] for each in trials]).T
    gains = mean > 0
    figures = {
        "`run`": f"{len(trials) / logs:.0%}",
        "`gain` held": f"{np.mean((low <= true) & (true <= high)):.0%}",
        "True over forecast gain": f"{np.median(true[gains] / mean[gains]):.2f}",
        "Upper end over forecast": f"{np.median(high[gains] / mean[gains]):.1f}",
        "Interval above 0, and clicks lost": f"{np.mean((low > 0) & (true < 0)):.0%}",
        "Gain over the reference policy's": f"{np.median(advised / reference):.2f}",
    }
    table = pages.markdown_table([f"Of {logs} campaigns", ""], figures.items())
    pages.rewrite("method.md", "campaign", table)


if __name__ == "__main__":
    main()
