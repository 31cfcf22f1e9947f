"""The evidence that a recommendation can rest on, which is the replay or the forecast, and the best policy by it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from replay import streams
from replay.engine.plan import Cell
from replay.forecast.build import Simulation
from replay.policies.spec import PolicySpec
from replay.records.verdict import Deploy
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
    outcome: Outcome
    logged_split: Estimate
    """The click rate that a gain is measured from."""
    seed: int
    zero: float = 0.0
    """Where a reward of 0 lies on the scale of a declared range."""

    @property
    def is_forecast(self) -> bool:
        return isinstance(self.logged_split, Simulated)

    def clean_case(self, policy: PolicySpec) -> Cell | None:
        return Cell(policy) if Cell(policy) in self.outcome.ctr else None

    def worst_case(self, policy: PolicySpec) -> Cell | None:
        cases = [cell for cell in self.outcome.ctr if cell.policy == policy and cell.attack and cell.sees_flagged]
        return min(cases, key=lambda cell: self.outcome.ctr[cell].mean, default=None)

    def best_of(self, cells: Sequence[Cell], *, may_be_clear: bool) -> Deploy:
        """The policy with the most expected clicks, given one cell for each. A tie goes to one that does not learn."""
        cells, outcome = sorted(cells, key=lambda cell: cell.policy.policy.learns), self.outcome
        rates = [outcome.ctr[cell] for cell in cells]
        rng = streams.generator(self.seed, "choice")
        choice = choose(by_draw(rates) if self.is_forecast else normal_draws(rates, rng))
        gain = outcome.clicks(rates[choice.best] - self.logged_split)
        logged = (outcome.rate(self.logged_split).value - self.zero) * outcome.rounds
        widest = outcome.clicks(Estimate(choice.widest_gap)).value
        return Deploy(
            policy=cells[choice.best].policy.text,
            horizon=outcome.rounds,
            basis="forecast" if self.is_forecast else "replay",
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


def _zero(traffic: Traffic) -> float:
    low, high = (traffic.source and traffic.source[0].reward_range) or (0, 1)
    return -low / (high - low)


def of_replay(traffic: Traffic, outcome: Outcome, seed: int) -> Basis:
    """A gain is measured from what the log earned on the rows replayed, or on live arms from uniform play."""
    if (summary := traffic.summary) is None:
        return Basis(outcome, outcome.ctr[UNIFORM], seed)
    share, fewer = summary.served / summary.rows, summary.rounds / outcome.rounds if summary.drift.found else 1
    error = float(np.sqrt(fewer * (share**2 @ summary.own_variance + summary.common_variance)))
    mean = float(summary.clicks.sum()) * summary.reward_factor / summary.rows * summary.level_of(outcome.rounds)
    earned = Estimate(mean, independent_errors={"log": error})
    return Basis(outcome, earned, seed, _zero(traffic))


def of_forecast(traffic: Traffic, simulation: Simulation, seed: int) -> Basis:
    return Basis(simulation.outcome, simulation.logged_split, seed, _zero(traffic))
