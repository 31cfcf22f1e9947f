"""What the replay says along a sweep: the best value of a parameter, and the budget at which a policy breaks."""

import itertools
from collections.abc import Sequence

from replay.decision.contests import Scenarios
from replay.engine.plan import Cell
from replay.policies.spec import PolicySpec
from replay.records.verdict import BreakingBudget, Tuning
from replay.runs.outcome import UNIFORM, Outcome
from replay.stats import compare
from replay.stats.estimate import ALPHA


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
    for (scenario, cells), policy in itertools.product(scenarios.items(), policies):
        sweep = [Cell(policy), *(cell for cell in cells if cell.policy == policy)]
        worse = [c.budget for c in sweep if (outcome.ctr[UNIFORM] - outcome.ctr[c]).is_positive(ALPHA / len(sweep))]
        found.append(BreakingBudget(policy.text, scenario, min(worse, default=None)))
    return found
