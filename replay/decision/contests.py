"""The replay's significance tests: of the policies against one another, and along a sweep of values or budgets."""

import itertools
import math
from collections.abc import Sequence

from msgspec import UNSET, UnsetType

from replay.engine.plan import UNIFORM, Cell
from replay.policies.spec import PolicySpec
from replay.records.base import number
from replay.records.verdict import BreakingBudget, Contest, Difference, Robustness, Tuning, Verdict, WorstAttack
from replay.runs.outcome import Outcome
from replay.stats import compare
from replay.stats.compare import Comparison
from replay.stats.estimate import ALPHA

Scenarios = dict[str, list[Cell]]
"""The attacked cells, by the attack as typed or under "worst-case", smallest budget first."""


def _contest(
    found: Comparison, outcome: Outcome, rows: int | None, worst: dict[str, WorstAttack] | UnsetType = UNSET
) -> Contest:
    """A tie comes with the most clicks that a wrong choice can cost, and the data that would separate the top two."""
    at_stake = more = math.nan
    if not found.pick and len(found.unbeaten) > 1:
        gaps = [found.worst[found.leader] - found.worst[name] for name in found.unbeaten[1:]]
        at_stake = outcome.total(max(gap.mean + gap.margin() for gap in gaps))
        more = max(compare.growth_to_settle(gaps[0], found.alpha) - 1, 0.5) * rows if rows else math.nan
    return Contest(
        pick=found.pick,
        tied=[] if found.pick else found.unbeaten,
        leader=found.leader,
        at_stake=number(at_stake),
        rows_to_settle=int(float(f"{more:.2g}")) if math.isfinite(more) else None,
        ctr={name: outcome.rate(rate) for name, rate in found.worst.items()},
        worst=worst,
    )


def tested(policies: Sequence[PolicySpec], attacks: list[Cell], outcome: Outcome | None, rows: int | None) -> Verdict:
    """The replay's part of a verdict. Without an outcome, or with too little data, all policies are tied."""
    if outcome is None:
        tied = [policy.text for policy in policies]
        return Verdict(Contest(tied=tied, ctr={}), Contest(tied=tied, ctr={}, worst={}), None, [], [])
    enough, every = not outcome.world.too_few(), attacks or list(map(Cell, policies))
    attacked = {policy.text: [cell for cell in every if cell.policy == policy] for policy in policies}
    clean_rates = {policy.text: outcome.ctr[Cell(policy)] for policy in policies}

    def worst_case(name: str, budget: int | None = None) -> Cell:
        return outcome.worst(cell for cell in attacked[name] if budget in (None, cell.budget))

    clean = compare.decide({name: [rate] for name, rate in clean_rates.items()}, enough_data=enough)
    attacked_rates = {name: [outcome.ctr[cell] for cell in cells] for name, cells in attacked.items()}
    fraud = compare.decide(attacked_rates, enough_data=enough)
    cases = {name: worst_case(name) for name in attacked}
    worst = {name: WorstAttack(cell.attack.text if cell.attack else None, cell.budget) for name, cell in cases.items()}
    robustness = None
    if enough and fraud.worst[fraud.leader].mean > fraud.worst[clean.leader].mean:
        gains = {
            budget: outcome.ctr[worst_case(fraud.leader, budget)] - outcome.ctr[worst_case(clean.leader, budget)]
            for budget in {cell.budget for cell in attacked[clean.leader]}
        }
        clear = clean.leader not in fraud.unbeaten
        pays = [budget for budget, gain in gains.items() if (gain.is_positive(ALPHA) if clear else gain.mean > 0)]
        cost = outcome.clicks(clean_rates[clean.leader] - clean_rates[fraud.leader])
        robustness = Robustness(fraud.leader, clean.leader, cost, min(pays, default=max(gains)), clear)
    pairs = itertools.combinations(sorted(clean_rates, key=lambda name: (-clean_rates[name].mean, name)), 2)
    scale = outcome.world.units.scale
    differences = [
        Difference(a, b, (clean_rates[a] - clean_rates[b]).interval().scaled(scale).record()) for a, b in pairs
    ]
    return Verdict(_contest(clean, outcome, rows), _contest(fraud, outcome, rows, worst), robustness, differences, [])


def tuning(policies: Sequence[PolicySpec], outcome: Outcome) -> list[Tuning]:
    found = []
    for sweep in dict.fromkeys(policy.sweep for policy in policies if policy.sweep):
        members = [policy for policy in policies if policy.sweep == sweep]
        if len(members) > 1:
            rates = [outcome.ctr[Cell(policy)] for policy in members]
            winner, ctr = compare.tuned(rates)
            clear = compare.decide({p.text: [rate] for p, rate in zip(members, rates, strict=True)}).pick is not None
            found.append(Tuning(sweep, members[winner].text, clear, outcome.levels(ctr)))
    return found


def breaking_budgets(policies: Sequence[PolicySpec], scenarios: Scenarios, outcome: Outcome) -> list[BreakingBudget]:
    """The smallest budget tried, 0 included, at which a policy is clearly worse than uniform play; else None."""
    found = []
    for (scenario, cells), policy in itertools.product(scenarios.items(), [] if outcome.world.too_few() else policies):
        sweep = [Cell(policy), *(cell for cell in cells if cell.policy == policy)]
        worse = [c.budget for c in sweep if (outcome.ctr[UNIFORM] - outcome.ctr[c]).is_positive(ALPHA / len(sweep))]
        found.append(BreakingBudget(policy.text, scenario, min(worse, default=None)))
    return found
