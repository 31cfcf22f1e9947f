"""The decision: which policy to deploy, which to deploy under fraud, and which to try defences on."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from replay.decision import advice, defended
from replay.decision.contests import tested
from replay.engine.plan import Cell
from replay.forecast.build import Forecaster
from replay.policies.spec import PolicySpec, parse_policies
from replay.records.base import rounded
from replay.records.log import LogSummary
from replay.records.verdict import Contest, Deploy, Verdict
from replay.runs.outcome import Outcome
from replay.stats.choice import choose

AB_TEST = Cell(parse_policies(["ab-test"])[0])


class Decision(NamedTuple):
    verdict: Verdict | None = None
    plain: PolicySpec | None = None
    """The best policy in the forecast. It is the one to deploy, unless the verdict has to rest on the replay."""
    advised: PolicySpec | None = None
    """That policy with the defences that are worth having."""


class _Best(NamedTuple):
    """The best policy by the replay, or by the forecast."""

    outcome: Outcome
    cell: Cell
    deploy: Deploy


def with_prior(deploy: Deploy, policy: PolicySpec) -> Deploy:
    return replace(deploy, with_prior=policy.with_prior().text if "prior" in policy.values else None)


def _best_of(cells: Iterable[Cell], outcome: Outcome, log: LogSummary, *, may_be_clear: bool = False) -> _Best:
    """The one with the most expected clicks, given a cell for each policy. A tie goes to one that does not learn."""
    cells = sorted(cells, key=lambda cell: cell.policy.policy.learns)
    choice = choose(outcome.draws(cells), outcome.total(1), may_be_clear=may_be_clear)
    gain = outcome.clicks(outcome.ctr[cells[choice.best]] - outcome.baseline)
    logged = (outcome.rate(outcome.baseline).value + log.offset) * outcome.rounds
    deploy = choice.record([cell.policy.text for cell in cells], gain, logged, outcome.rounds, outcome.basis)
    return _Best(outcome, cells[choice.best], with_prior(deploy, cells[choice.best].policy))


def _worst_cases(policies: Sequence[PolicySpec], outcome: Outcome, cells: Iterable[Cell]) -> dict[PolicySpec, Cell]:
    """For each policy that is attacked in some of these cells, the one that hurts it most."""
    attacked = {policy: [cell for cell in cells if cell.policy == policy and cell.attack] for policy in policies}
    return {policy: outcome.worst(own) for policy, own in attacked.items() if own}


def _switch_at(clean: PolicySpec, robust: _Best, worst: dict[PolicySpec, Cell]) -> float | None:
    """The chance q of attack at which (1 - q) x the price of robustness = q x its saving in the worst case."""
    ctr = robust.outcome.ctr
    price = max((ctr[Cell(clean)] - ctr[Cell(robust.cell.policy)]).mean, 0)
    saving = (ctr[robust.cell] - ctr[worst[clean]]).mean
    return rounded(price / (price + saving)) if saving > 1e-12 else None


def _qualified(best: _Best, forecaster: Forecaster | None) -> Deploy:
    """With its gain over an A/B test, its gain if the gaps fade, and what the check of the forecast found."""
    outcome, cell, fading = best.outcome, best.cell, None
    if forecaster and outcome is (simulation := forecaster.simulation):
        forecaster.play([AB_TEST])
        faded = simulation.afresh(simulation.world.faded(simulation.plan.seed))
        fading = faded.clicks(faded.play([cell], len(outcome.tallies[cell]["round"])).ctr[cell] - faded.baseline)
    over_test = outcome.gain(cell, over=AB_TEST) if AB_TEST in outcome.ctr else None
    check, model = (forecaster.check.replay, forecaster.check.scale_model) if forecaster else (None, None)
    return replace(best.deploy, gain_if_fading=fading, over_ab_test=over_test, check=check, scale_model=model)


def decide(
    policies: Sequence[PolicySpec],
    log: LogSummary,
    attacked: list[Cell],
    replayed: Outcome | None,
    forecaster: Forecaster | None,
) -> Decision:
    """A recommendation rests on the forecast if that is reliable and covers every policy, and else on the replay.

    It is clear on a forecast only if that is trusted, and on a replay only if the replay's test has a winner.
    """
    clean = [Cell(policy) for policy in policies]
    verdict = tested(policies, attacked, replayed, log.rows)
    verdict = replace(verdict, advice=advice.sentences(verdict, attacked, replayed, log))
    evidence: list[tuple[Outcome, list[Cell]]] = [(replayed, clean + attacked)] if replayed else []
    plain = advised = None
    if forecaster and forecaster.clean:
        evidence.insert(0 if forecaster.check.reliable else 1, (forecaster.simulation, list(forecaster.listed)))
        plain = _best_of(forecaster.clean, forecaster.simulation, log).cell.policy

    def best_of(cells: Iterable[Cell], outcome: Outcome, test: Contest) -> _Best:
        is_trusted = test.pick is not None if outcome is replayed else forecaster and forecaster.is_trusted
        return _best_of(cells, outcome, log, may_be_clear=bool(is_trusted))

    if not (basis := next((outcome for outcome, cells in evidence if {*clean} <= {*cells}), None)):
        return Decision(verdict, plain)
    best = best_of(clean, basis, verdict.clean)
    verdict = replace(verdict, deploy=_qualified(best, forecaster))
    for outcome, cells in evidence:
        if len(worst := _worst_cases(policies, outcome, cells)) == len(policies):
            robust = best_of(worst.values(), outcome, verdict.under_fraud)
            switch_at = _switch_at(best.cell.policy, robust, worst)
            verdict = replace(verdict, deploy_under_fraud=robust.deploy, switch_at=switch_at)
            break
    if forecaster and plain and basis is not replayed:
        advised, record = defended.advise(plain, forecaster)
        verdict = replace(verdict, defended=record)
    return Decision(verdict, plain, advised)
