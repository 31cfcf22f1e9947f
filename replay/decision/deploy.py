"""What to deploy: a function of an outcome, whichever method gave it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from replay import streams
from replay.engine.plan import Cell
from replay.policies.spec import PolicySpec
from replay.records.verdict import Contest, Deploy, Verdict
from replay.runs.outcome import UNIFORM, Outcome
from replay.runs.traffic import Traffic
from replay.runs.values import number, rounded
from replay.stats.choice import choose, normal_draws
from replay.stats.estimate import Estimate
from replay.stats.simulated import Simulated, by_draw

_HARDLY = 0.01
"""The choice hardly matters if no policy is behind another by this share of the clicks."""


@dataclass(frozen=True)
class Basis:
    """What a decision rests on."""

    outcome: Outcome
    logged_split: Estimate
    """The click rate that a gain is measured from."""
    seed: int
    zero: float = 0.0
    """Where a reward of 0 lies on the scale of a declared range."""

    def worst_case(self, policy: PolicySpec) -> Cell | None:
        cases = [cell for cell in self.outcome.ctr if cell.policy == policy and cell.attack and cell.sees_flagged]
        return min(cases, key=lambda cell: self.outcome.ctr[cell].mean, default=None)

    def decide(self, cells: Sequence[Cell], *, may_be_clear: bool) -> Deploy:
        """One cell for each policy. Of equal policies, one that does not learn is the simpler, and is chosen."""
        cells, outcome = sorted(cells, key=lambda cell: cell.policy.policy.learns), self.outcome
        rates = [outcome.ctr[cell] for cell in cells]
        is_forecast = isinstance(rates[0], Simulated)
        choice = choose(by_draw(rates) if is_forecast else normal_draws(rates, streams.generator(self.seed, "choice")))
        gain = outcome.clicks(rates[choice.best] - self.logged_split)
        logged = (outcome.rate(self.logged_split).value - self.zero) * outcome.rounds
        widest = outcome.clicks(Estimate(choice.widest_gap)).value
        return Deploy(
            policy=cells[choice.best].policy.text,
            horizon=outcome.rounds,
            basis="forecast" if is_forecast else "replay",
            clear=choice.clear and may_be_clear,
            chance_best=rounded(choice.chance_best),
            expected_loss=outcome.clicks(Estimate(choice.expected_loss)).value,
            gain=gain,
            gain_share=number(gain.value / logged) if logged > 0 else None,
            runner_up=None if choice.runner_up is None else cells[choice.runner_up].policy.text,
            hardly_matters=len(cells) > 1 and widest < _HARDLY * logged,
        )

    def switch_at(self, clean: PolicySpec, robust: PolicySpec) -> float | None:
        """The chance q of attack at which (1 - q) x the price of robustness = q x its saving in the worst case."""
        ctr, worst = self.outcome.ctr, (self.worst_case(robust), self.worst_case(clean))
        if clean == robust or worst[0] is None or worst[1] is None:
            return None
        price, saving = max((ctr[Cell(clean)] - ctr[Cell(robust)]).mean, 0), (ctr[worst[0]] - ctr[worst[1]]).mean
        return rounded(price / (price + saving)) if saving > 1e-12 else None


def zero_of(traffic: Traffic) -> float:
    low, high = (traffic.source and traffic.source[0].reward_range) or (0, 1)
    return -low / (high - low)


def on_the_evidence(traffic: Traffic, outcome: Outcome, seed: int) -> Basis:
    """A gain is measured from what the log itself earned, or on live arms from uniform play."""
    if (summary := traffic.summary) is None:
        return Basis(outcome, outcome.ctr[UNIFORM], seed)
    share = summary.served / summary.rows
    error = float(np.sqrt(share**2 @ summary.own_variance + summary.common_variance))
    mean = float(summary.clicks.sum()) * summary.reward_factor / summary.rows
    earned = Estimate(mean, independent_errors={"log": error})
    return Basis(outcome, earned, seed, zero_of(traffic))


def recommend(verdict: Verdict, policies: Sequence[PolicySpec], bases: Sequence[Basis], *, trusted: bool) -> Verdict:
    """Each recommendation rests on the first basis that covers every policy. On a replay it is clear only if the
    replay's own test says so, and on a forecast only if that is `trusted`."""

    def decide(cases: Callable[[Basis, PolicySpec], Cell | None], test: Contest) -> tuple[Basis, Deploy] | None:
        for basis in bases:
            cells = [cell for policy in policies if (cell := cases(basis, policy)) and cell in basis.outcome.ctr]
            if len(cells) == len(policies):
                is_forecast = isinstance(basis.logged_split, Simulated)
                return basis, basis.decide(cells, may_be_clear=trusted if is_forecast else test.pick is not None)
        return None

    clean = decide(lambda _, policy: Cell(policy), verdict.clean)
    robust = decide(Basis.worst_case, verdict.under_fraud)
    named = {policy.text: policy for policy in policies}
    switch = robust[0].switch_at(named[clean[1].policy], named[robust[1].policy]) if clean and robust else None
    return msgspec.structs.replace(
        verdict, deploy=clean[1] if clean else None, deploy_under_fraud=robust[1] if robust else None, switch_at=switch
    )
