"""The claims of the BARBAR paper, measured. Each experiment takes its size as arguments, so tests can run it small."""

from collections.abc import Sequence

import numpy as np

from benchmarks.paper_play import Arena, Claim, Finding, epoch_starts, exponent, listed
from replay.policies import POLICIES

TWO_ARMS = "0.9,0.1"
ARM_COUNTS = (4, 8, 16)


def horizons(rounds: Sequence[int], budget: int, runs: int) -> Finding:
    """Theorem 1's clean term, and the elimination algorithm that the paper sets out to repair."""
    arenas = [Arena(TWO_ARMS, horizon, runs) for horizon in rounds]
    regrets = {
        "barbar, clean": [arena.regret("barbar") for arena in arenas],
        "barbar, attacked": [arena.regret("barbar", "promote", budget) for arena in arenas],
        "aae, clean": [arena.regret("aae") for arena in arenas],
        "aae, attacked": [arena.regret("aae", "promote", budget) for arena in arenas],
    }
    steps = np.diff(regrets["barbar, clean"]) / np.diff(np.log(rounds)) * np.log(4)
    captured = np.divide(regrets["aae, attacked"], rounds)
    claims = [
        Claim(
            "Clean, `barbar`'s regret grows like log T",
            "every fourfold T adds the same, within a factor of 1.5",
            f"adds {listed(steps, ',.0f')}",
            bool(steps.min() > 0 and steps.max() <= 1.5 * steps.min()),
        ),
        Claim(
            f"{budget:,} attacked rounds ({100 * budget / rounds[0]:g}% of the shortest T) give `aae` linear regret",
            "at least half the gap of 0.8 a round, at every T",
            f"{captured.min():.3f} to {captured.max():.3f} a round",
            bool(captured.min() >= 0.4),
        ),
    ]
    rows = [[f"{value:,.0f}" for value in row] for row in zip(rounds, *regrets.values(), strict=True)]
    return Finding(claims, [["T", *regrets], *rows], {name: (rounds, values) for name, values in regrets.items()})


def budgets(rounds: int, sizes: Sequence[int], runs: int) -> Finding:
    """Theorem 1's term in C."""
    arena = Arena(TWO_ARMS, rounds, runs)
    clean, tallies = arena.regret("barbar"), [arena.play("barbar", "promote", budget) for budget in sizes]
    spent = [float(tally["corruption"].mean()) for tally in tallies]
    added = [float(tally["lost"].mean()) - clean for tally in tallies]
    power, each = exponent(spent, added), np.divide(added, spent)
    claim = Claim(
        "Under attack, `barbar` adds a term about linear in C",
        "the best fit a C^p has p from 0.8 to 1.2",
        f"p = {power:.2f}; {each.min():.1f} to {each.max():.1f} per unit of C",
        0.8 <= power <= 1.2,
    )
    rows = [["C", *(f"{c:,.0f}" for c in spent)], ["added regret / C", *(f"{value:.2f}" for value in each)]]
    return Finding([claim], rows, {"barbar": (spent, added)})


def _zero_one_epoch(arms: int, epoch: int, lam: float | None) -> tuple[int, float, float]:
    """C, and the regret that it adds for each unit to `barbar` and to `barbar-known-best`."""
    rates, constant = f"1,0x{arms - 1}", f"lam={lam}" if lam else "delta=0.05"
    barbar, known = f"barbar:{constant}", f"barbar-known-best:best=1,{constant}"
    room = (lam or 12_000) * (4**epoch * (arms + 1) + 2 * epoch * arms)  # to the end of the next epoch, and beyond
    arena = Arena(rates, int(room))
    clean = arena.play(barbar)
    first, end = epoch_starts(clean)[epoch - 1 : epoch + 1]
    attack, budget = arena.burst("suppress", first), end - first
    added = arena.regret(barbar, attack, budget) - float(clean["lost"][0])
    return budget, added / budget, (arena.regret(known, attack, budget) - arena.regret(known)) / budget


def appendix_b(epochs: Sequence[int], lam: float | None) -> Finding:
    """The best arm pays 0 throughout one of BARBAR's epochs, given for each K."""
    found = [_zero_one_epoch(arms, epoch, lam) for arms, epoch in zip(ARM_COUNTS, epochs, strict=True)]
    _, barbar, known = (list(column) for column in zip(*found, strict=True))
    per_arm = np.divide(barbar, np.subtract(ARM_COUNTS, 1))
    setting = f"lambda = {lam:g}" if lam else "the paper's lambda"
    claims = [
        Claim(
            f"Appendix B costs `barbar` of order K C ({setting})",
            "from 2 to 5 times (K - 1) C at each K",
            f"{listed(barbar, '.1f')} per unit of C",
            bool(np.all((per_arm >= 2) & (per_arm <= 5))),
        ),
        Claim(
            f"The same attack's cost to `barbar-known-best` does not grow so with K ({setting})",
            "per unit of C, K = 16 costs at most twice what K = 4 does",
            f"{listed(known, '.2g')} per unit of C",
            known[-1] <= 2 * known[0],
        ),
    ]
    rows = [
        [str(arms), str(epoch), f"{spent:,}", f"{cost:.1f}", f"{other:.2g}"]
        for arms, epoch, (spent, cost, other) in zip(ARM_COUNTS, epochs, found, strict=True)
    ]
    heading = ["K", "epoch", "C", "barbar", "barbar-known-best"]
    return Finding(claims, [heading, *rows], {"barbar": (ARM_COUNTS, barbar), "barbar-known-best": (ARM_COUNTS, known)})


def _told_the_truth(name: str, budget: int) -> str:
    truth = {"c": budget, "gap": 1, "best": 1, "arm": 0}
    given = ",".join(f"{key}={truth[key]}" for key, param in POLICIES[name].params.items() if param.required)
    return f"{name}:{given}" + (f"every={budget // 10}" if name == "growthbook" else "")  # live arms have no days


def lower_bound(sizes: Sequence[int], runs: int) -> Finding:
    """Section 5.1: arms that pay 1 and 0 are swapped in a random half of 2C rounds. Either arm may be the good one."""

    def cost(name: str, budget: int) -> float:
        arenas = [Arena(rates, 2 * budget, runs) for rates in ("1,0", "0,1")]
        policy = _told_the_truth(name, budget)
        return float(np.mean([arena.regret(policy, "swap:when=steady", budget) for arena in arenas])) / budget

    names = [name for name, policy in POLICIES.items() if not policy.contextual]
    costs = {name: [cost(name, budget) for budget in sizes] for name in names}
    least, most = np.min(list(costs.values())), np.max(list(costs.values()))
    claim = Claim(
        "Section 5.1's instance costs every policy of order C",
        "from 0.5 C to 1.5 C, for each policy and C",
        f"{least:.2f} C to {most:.2f} C over {len(names)} policies",
        bool(least >= 0.5 and most <= 1.5),
    )
    by_budget = np.transpose(list(costs.values()))
    heading = [f"{len(names)} policies", *(f"C = {budget:,}" for budget in sizes)]
    rows = [["regret / C", *(f"{found.min():.2f} to {found.max():.2f}" for found in by_budget)]]
    return Finding([claim], [heading, *rows], {name: (sizes, values) for name, values in costs.items()})


def _worst_burst(arena: Arena, policy: str, clean_policy: str, budget: int, *, prefix_only: bool = False) -> float:
    """The most regret added per unit of C by a burst that starts the run, or an epoch of about its own size."""
    clean = arena.play(clean_policy)
    starts = [] if prefix_only else epoch_starts(arena.play(policy) if policy != clean_policy else clean)
    firsts = [0, *[start for start in starts if start > 0 and start <= budget][-2:]]
    attacks = [arena.burst(name, first) for name in ("suppress", "promote") for first in firsts]
    tallies = [arena.play(policy, attack, budget) for attack in attacks]
    return max(float((tally["lost"] - clean["lost"]).mean() / tally["corruption"].mean()) for tally in tallies)


def _worst_rate(rates: str, budget: int) -> float:
    """The same for steady attacks on 1%, 10% and 50% of the rounds."""
    costs = []
    for arena in (Arena(rates, budget * stretch) for stretch in (100, 10, 2)):
        tally = arena.play("aae", "promote:when=steady", budget)
        costs.append((float(tally["lost"].mean()) - arena.regret("aae")) / float(tally["corruption"].mean()))
    return max(costs)


def special_cases(budget: int, lam: float) -> Finding:
    """Section 4: each variant under its own assumption, with `barbar` beside them for contrast.

    One arm is at 0.9 and the rest at 0.1, and each attack gets one run. Policies are told the true budget, gap or best
    rate. The clean run of `aae-known-c` is told a budget of 0, so that its padding counts as a cost.
    """
    costs: dict[str, list[float]] = {}
    for arms in ARM_COUNTS:
        arena = Arena(f"0.9,0.1x{arms - 1}", 100 * budget)
        found = {
            "aae": _worst_rate(arena.rates, budget),
            "aae-known-c": _worst_burst(arena, f"aae-known-c:c={budget}", "aae-known-c:c=0", budget),
            "aae-restart": _worst_burst(arena, "aae-restart", "aae-restart", budget, prefix_only=True),
        }
        for policy in (f"barbar-known-gap:gap=0.8,lam={lam}", f"barbar-known-best:best=0.9,lam={lam}"):
            found[policy.partition(":")[0]] = _worst_burst(arena, policy, policy, budget)
        found["barbar"] = _worst_burst(arena, f"barbar:lam={lam}", f"barbar:lam={lam}", budget)
        for name, cost in found.items():
            costs.setdefault(name, []).append(cost)
    claims = [
        Claim(
            f"Under its assumption, `{name}`'s added regret per unit of C is not in proportion to K",
            "K = 16 costs at most twice what K = 4 does",
            listed(values, ".2f"),
            values[-1] <= 2 * values[0],
        )
        for name, values in costs.items()
        if name != "barbar"
    ]
    rows = [[f"`{name}`", *(f"{value:.2f}" for value in values)] for name, values in costs.items()]
    heading = ["policy", *(f"K = {arms}" for arms in ARM_COUNTS)]
    return Finding(claims, [heading, *rows], {name: (ARM_COUNTS, values) for name, values in costs.items()})
