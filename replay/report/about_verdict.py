"""What a study concludes: a few sentences, and the tables that they rest on."""

from collections.abc import Iterator

from replay.decision import exposure
from replay.records.entries import Entry
from replay.records.findings import Study
from replay.records.verdict import Contest
from replay.report import about_answer, about_threats, words
from replay.report.about_fraud import attack_name, outside_note, scenarios
from replay.report.about_policies import clean, ranking
from replay.report.blocks import Block, Finding, Table, Text
from replay.report.measure import Measure


def _leader(results: list[Entry], measure: Measure) -> str:
    """Who is first by the estimate, which is not to say better."""
    top = max(results, key=lambda result: result.ctr.value)
    level = sum(result.ctr.mean == top.ctr.mean for result in results)
    rate = measure.rate_range(top.ctr)
    if len(results) == 1:
        return f"{top.policy} had an estimated {measure.rate_name} of {rate}"
    if level > 1:
        return f"{level} policies shared the highest estimated {measure.rate_name}, {measure.rate(top.ctr.mean)}"
    return f"{top.policy} had the highest estimated {measure.rate_name}, {rate}"


def _sentences(data: Study) -> Iterator[str]:
    if exposure.cases(data):
        yield from about_threats.summary(data)
    elif not data.rounds:
        yield "No estimate: there are no rounds to replay."
    elif any(warning.code == "few-clicks" for warning in data.warnings):
        yield "This log holds too few clicks to rank policies."
    else:
        unattacked, measure = clean(data), Measure.of(data)
        yield f"In {data.rounds:,} rounds of clean traffic, {_leader(unattacked, measure)}."
        for scenario, sweeps in scenarios(data).items():
            sweep = next(iter(sweeps.values()))
            attack = scenario if sweep[0].attack == scenario else "the worst attack found for each policy"
            leader = _leader([results[-1] for results in sweeps.values()], measure)
            yield f"With {words.budget(sweep[-1])} of rounds under {attack}, {leader}."
        if len(unattacked) > 1:
            yield "A lead can be luck, and this report does not test it: the pick command does."


def finding(data: Study) -> Iterator[Block]:
    """The conclusion: the answer from `pick`, else who led."""
    yield from about_answer.blocks(data) if data.verdict else [Finding.of([" ".join(_sentences(data))], data.warnings)]


def evidence(data: Study) -> Iterator[Text]:
    """What the replay's own test is to the answer."""
    if not data.verdict:
        return
    if not data.rounds:
        yield Text("No estimate: there are no rounds to replay.")
    elif data.verdict.deploy and data.verdict.deploy.basis == "forecast":
        yield Text(
            f"The replay checks the forecast, and decides nothing. It covers only {data.rounds:,} rounds, in which "
            "policies may not yet have drawn apart."
        )
    else:
        yield Text(" ".join(data.verdict.advice))


def worst_cases(data: Study) -> dict[str, Entry]:
    """Each policy's entry under the attack that hurt it most."""
    results = {(result.policy, result.attack, result.budget): result for result in data.results}
    worst = (data.verdict and data.verdict.under_fraud.worst) or {}
    return {policy: results[policy, case.attack, case.budget] for policy, case in worst.items()}


def _standing(verdict: Contest, policy: str) -> str:
    return verdict.standing(policy).replace("beaten", "").replace("tied", "close").replace("pick", "ahead")


def _by_rate(verdict: Contest) -> list[str]:
    return sorted(verdict.ctr, key=lambda policy: -verdict.ctr[policy].value)


def main_tables(data: Study) -> Iterator[Table]:
    if data.rounds:
        yield from (
            _verdict_tables(data, data.verdict.clean, data.verdict.under_fraud) if data.verdict else [ranking(data)]
        )


def _verdict_tables(data: Study, honest: Contest, fraud: Contest) -> Iterator[Table]:
    results, measure = {result.policy: result for result in clean(data)}, Measure.of(data)
    rows = [
        [
            policy,
            _standing(honest, policy),
            measure.rate_range(honest.ctr[policy]),
            measure.count_range(results[policy].regret),
            measure.lift(results[policy].lift),
        ]
        for policy in _by_rate(honest)
    ]
    note = "Policies are compared in pairs on the same rows, so one can beat another though intervals overlap."
    yield Table(
        f"On clean traffic, in {data.rounds:,} rounds",
        ["Policy", "", f"{measure.rate_title} (95%)", "Regret", "Lift"],
        rows,
        note,
        words=(0, 1),
    )
    worst = worst_cases(data)
    rows = [
        [
            policy,
            _standing(fraud, policy),
            measure.rate_range(fraud.ctr[policy]),
            *((words.budget(case), attack_name(case)) if (case := worst[policy]).loss.mean else ("", "no effect")),
        ]
        for policy in _by_rate(fraud)
    ]
    tried = ", ".join(dict.fromkeys(result.scenario for result in data.results if result.scenario))
    note = f"Tried: {tried}." + outside_note(list(worst.values()))
    header = ["Policy", "", f"{measure.rate_title} (95%)", "Budget", "Attack"]
    yield Table("Under fraud: each policy's worst case", header, rows, note, words=(0, 1, 4))
