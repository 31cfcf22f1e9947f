"""The decision: which policy to deploy, which to deploy under fraud, and which to try defences on."""

from collections.abc import Callable
from dataclasses import dataclass

from msgspec.structs import replace

from replay.decision import advice, basis, defended
from replay.decision.basis import Basis
from replay.decision.contests import Scenarios, tested
from replay.engine.plan import Cell
from replay.forecast.build import Simulation
from replay.policies.spec import PolicySpec, parse_policies
from replay.records.log import LogSummary
from replay.records.verdict import Contest, Deploy, Verdict
from replay.runs.outcome import Outcome
from replay.runs.request import Request
from replay.runs.traffic import Traffic
from replay.stats.simulated import ForecastScorer

AB_TEST = Cell(parse_policies(["ab-test"])[0])


@dataclass(frozen=True)
class Evidence:
    traffic: Traffic
    log: LogSummary
    scenarios: Scenarios
    replayed: Outcome | None
    """None if the log has no rounds to replay."""
    replay_has_clicks: bool
    """Whether a run of the replay sees enough clicks to rank policies."""
    simulation: Simulation | None
    forecast_is_trusted: bool
    """Whether the forecast passed its checks, and the whole log has enough clicks."""


@dataclass(frozen=True)
class Decision:
    verdict: Verdict
    to_defend: PolicySpec | None
    """The best policy in the forecast. It is the one to deploy, unless the verdict has to rest on the replay."""
    advised: PolicySpec | None
    """That policy with the defences that are worth having."""


def decide(request: Request, evidence: Evidence) -> Decision:
    """A recommendation rests on the forecast if that is reliable and covers every policy, and else on the replay.

    It is clear on a forecast only if that is trusted, and on a replay only if the replay's test has a winner.
    """
    policies, replayed, simulation = request.policies, evidence.replayed, evidence.simulation
    named, seed = {policy.text: policy for policy in policies}, request.options.seed
    replay = basis.of_replay(evidence.traffic, replayed, seed) if replayed else None
    forecast = basis.of_forecast(evidence.traffic, simulation, seed) if simulation else None
    bases = [forecast, replay] if simulation and simulation.check.reliable else [replay, forecast]
    contests = tested(policies, evidence.scenarios, replayed, evidence.log.rows, evidence.replay_has_clicks)

    def recommend(case: Callable[[Basis, PolicySpec], Cell | None], test: Contest) -> tuple[Basis, Deploy] | None:
        for on in filter(None, bases):
            if len(cells := [cell for policy in policies if (cell := case(on, policy))]) == len(policies):
                may_be_clear = evidence.forecast_is_trusted if on.is_forecast else test.pick is not None
                return on, on.best_of(cells, may_be_clear=may_be_clear)
        return None

    clean, robust = recommend(Basis.clean_case, contests.clean), recommend(Basis.worst_case, contests.under_fraud)
    largest = max((cell.budget for cells in evidence.scenarios.values() for cell in cells), default=0)
    rounds, plain, advised, deploy, record = replayed.rounds if replayed else 0, None, None, None, None
    if forecast and (covered := [cell for policy in policies if (cell := forecast.clean_case(policy))]):
        plain = named[forecast.best_of(covered, may_be_clear=False).policy]
    if clean:
        deploy = _qualified(clean[1], named[clean[1].policy], clean[0], simulation)
    if clean and clean[0].is_forecast and simulation and plain and evidence.traffic.summary:
        advised, record = defended.advise(plain, simulation, evidence.traffic.summary)
    verdict = Verdict(
        *contests,
        advice=advice.sentences(contests, rounds, evidence.log, largest, evidence.replay_has_clicks),
        deploy=deploy,
        deploy_under_fraud=robust[1] if robust else None,
        switch_at=robust[0].switch_at(named[clean[1].policy], named[robust[1].policy]) if clean and robust else None,
        defended=record,
    )
    return Decision(verdict, plain, advised)


def _qualified(deploy: Deploy, policy: PolicySpec, on: Basis, simulation: Simulation | None) -> Deploy:
    """With its gain over an A/B test, its gain if the gaps fade, and what the check found."""
    outcome, cell, fading = on.outcome, Cell(policy), None
    if simulation and on.is_forecast:
        outcome, model = simulation.play([AB_TEST]), simulation.model.faded()
        faded = model.play([cell], len(outcome.tallies[cell]["round"]))
        fading = faded.clicks(faded.ctr[cell] - ForecastScorer(model.world).of_split(model.logged_split))
    over_test = outcome.clicks(outcome.ctr[cell] - outcome.ctr[AB_TEST]) if AB_TEST in outcome.ctr else None
    check = simulation.check.replay if simulation else None
    return replace(deploy, gain_if_fading=fading, over_ab_test=over_test, check=check)
