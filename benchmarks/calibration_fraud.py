"""What `pick` does on honest logs that resemble fraud, and on logs in which bots made the worst arm lead.

python -m benchmarks.calibration_fraud
"""

from dataclasses import replace

import numpy as np
import polars as pl

import replay
from benchmarks.pages import markdown_table, rewrite
from benchmarks.threats import DAY, HOUR, START, Traffic

SEEDS = range(3000, 3050)
"""Each gives a log of both families of shapes. The tests of fraud were developed on lower seeds."""
KINDS = {"ids": "30 ids", "addresses": "15 addresses", "raid": "a three-hour raid", "new": "ever-new ids"}
_QUICK = {"policies": ["uniform"], "runs": 2, "budgets": ["0"], "bots": "1x1", "jobs": 1}


def _visits(traffic: Traffic, rng: np.random.Generator, count: int, first_id: int) -> pl.DataFrame:
    """Each under an id and an address of its own, and not yet with clicks."""
    arm, own = rng.choice(len(traffic.rates), count, p=traffic.split), first_id + np.arange(count)
    time = START + rng.integers(traffic.days * DAY, size=count)
    frame = pl.DataFrame({"timestamp": time, "user_id": own, "ip": own, "arm": arm})
    return frame.with_columns(ip=pl.format("new-{}", "ip"), propensity=traffic.split[arm])


def _joined(*parts: pl.DataFrame) -> pl.DataFrame:
    return pl.concat(parts, how="diagonal_relaxed").sort("timestamp", maintain_order=True)


def honest(traffic: Traffic) -> pl.DataFrame:
    """Heavy users and shared addresses, and new visitors who click more: by a factor, or by the same amount on every
    arm. They add from a tenth to as much again to the rows, and a third of them share two carriers' addresses."""
    rng = np.random.default_rng([traffic.seed, 6])
    new = _visits(traffic, rng, int(traffic.rows * rng.uniform(0.1, 1)), 10**7)
    rate, more = traffic.rates[new["arm"].to_numpy()], rng.uniform(0.2, 1.5)
    rate = rate + more * (rate if rng.random() < 0.5 else traffic.rates.mean())
    address = pl.when(pl.col("user_id") % 3 == 0).then(pl.format("honest-{}", pl.col("user_id") % 2)).otherwise("ip")
    new = new.with_columns(ip=address, click=rng.random(len(new)) < rate)
    return _joined(replace(traffic, has_users=True).clean(), new)


def with_bots(log: pl.DataFrame, traffic: Traffic, kind: str) -> pl.DataFrame:
    """They click the worst arm four times in five, until its rate is a fifth above the best arm's."""
    rng, rates = np.random.default_rng([traffic.seed, 7]), log.group_by("arm").agg(pl.col("click").mean()).sort("arm")
    count = int(len(log) * (1.2 * rates["click"].to_numpy().max() - rates["click"][0]) / 0.8)
    bots, row = _visits(traffic, rng, count, 10**8), pl.int_range(pl.len())
    if kind == "ids":
        bots = bots.with_columns(user_id=-1 - row % 30)
        if traffic.sticky:  # they keep their arm too
            arm = pl.Series(np.arange(count) % 30 % len(traffic.rates))
            bots = bots.with_columns(arm=arm, propensity=traffic.split[arm.to_numpy()])
    elif kind == "addresses":
        bots = bots.with_columns(ip=pl.format("bot-{}", row % 15))
    elif kind == "raid":
        bots = bots.with_columns(timestamp=traffic.raid_start + rng.integers(3 * HOUR, size=count))
    return _joined(log, bots.with_columns(click=(pl.col("arm") == 0) & pl.Series(rng.random(count) < 0.8)))


def on_honest(log: pl.DataFrame, traffic: Traffic) -> dict[str, bool]:
    result = replay.pick(log, **_QUICK).to_dict()
    found, arm = result["log"]["fraud"], result["verdict"]["action"]["arm"]
    is_worse = bool(found and arm and traffic.rates[int(arm)] < traffic.rates[int(found["best_with"])])
    return {
        "Honest: any finding": bool(found or result["log"]["one_visit_lead"]),
        "Honest: the answer moves to a worse arm": is_worse,
    }


def on_bots(log: pl.DataFrame, name: str) -> dict[str, bool]:
    action = replay.pick(log, **_QUICK).action or {}
    return {f"Bots with {name}: their arm is shown": (action["do"], action["arm"]) == ("show", "0")}


def measure(traffic: Traffic) -> dict[str, bool]:
    found = on_honest(log := honest(traffic), traffic)
    for kind, name in KINDS.items():
        found |= on_bots(with_bots(log, traffic, kind), name)
    return found


def main() -> None:
    found = pl.DataFrame(measure(draw(seed)) for seed in SEEDS for draw in (Traffic.drawn, Traffic.drawn_held_out))
    print(table := markdown_table(["Logs", "Of 100"], [[name, str(found[name].sum())] for name in found.columns]))
    rewrite("attacks.md", "fraud", table)


if __name__ == "__main__":
    main()
