"""The replay: who led in it, the policies on clean traffic and in their worst cases, and what is shown on request."""

from collections.abc import Iterator

from replay import words
from replay.records.entries import Entry, best_first
from replay.records.findings import Study
from replay.records.verdict import Contest
from replay.report import about_attacks
from replay.report.blocks import Block, Chart, PullChart, Row, Table, TableCell, Text, table
from replay.report.measure import Measure

_EXPLAINED_ARMS = 5
_NO_ROUNDS = "No estimate: there are no rounds to replay."
_STANDINGS = {"pick": "ahead", "tied": "close", "beaten": ""}


def _leader(results: list[Entry], measure: Measure) -> str:
    """Who is first by the estimate, which is not to say better."""
    top = best_first(results)[0]
    if (level := sum(result.ctr.mean == top.ctr.mean for result in results)) > 1:
        return f"{level} policies shared the highest estimated {measure.rate_name}, {measure.rate(top.ctr.mean)}"
    if len(results) == 1:
        return f"{top.policy} had an estimated {measure.rate_name} of {measure.rate_range(top.ctr)}"
    return f"{top.policy} had the highest estimated {measure.rate_name}, {measure.rate_range(top.ctr)}"


def summary(data: Study, measure: Measure) -> Iterator[str]:
    if not data.rounds or data.too_few == "clicks":
        yield "This log holds too few clicks to rank policies." if data.rounds else _NO_ROUNDS
        return
    yield f"In {data.rounds:,} rounds of clean traffic, {_leader(data.clean, measure)}."
    for scenario in about_attacks.scenarios(data):
        attack = "the worst attack found for each policy" if scenario.is_search else scenario.name
        results = scenario.largest
        yield f"With {words.budget(results[0])} of rounds under {attack}, {_leader(results, measure)}."
    if len(data.clean) > 1:
        yield "A lead can be luck, and this report does not test it: the pick command does."


def evidence(data: Study, _measure: Measure) -> Iterator[Text]:
    """What the replay's own test is to the answer."""
    if data.verdict and data.rounds and data.deploy and data.deploy.on_forecast:
        yield Text(
            f"This replay covers only {data.rounds:,} rounds, in which policies may not yet have drawn apart. So its "
            "figures can differ from the answer's, which are for your whole horizon and all its updates."
        )
    elif data.verdict:
        yield Text(" ".join(data.verdict.advice) if data.rounds else _NO_ROUNDS)


def _worst_cases(data: Study, test: Contest) -> list[Entry]:
    """Each policy's entry under the attack that hurt it most, best first."""
    results = {(result.policy, result.attack, result.budget): result for result in data.results}
    worst = {policy: case for policy, case in (test.worst or {}).items() if case.attack}
    return best_first(results[policy, case.attack, case.budget] for policy, case in worst.items())


def main_tables(data: Study, measure: Measure) -> Iterator[Table | Text]:
    def scores(result: Entry) -> Row:
        return {"Regret": measure.count_range(result.regret), "Lift": measure.lift(result.lift)}

    def standing(result: Entry, test: Contest) -> Row:
        place, rate = _STANDINGS[test.standing(result.policy)], measure.rate_range(result.ctr)
        return {"Policy": result.policy, "": place, f"{measure.rate_title} (95%)": rate}

    if data.rounds and (verdict := data.verdict):
        rows = [standing(result, verdict.clean) | scores(result) for result in data.clean]
        note = "Policies are compared in pairs on the same rows, so one can beat another though intervals overlap."
        yield from table(f"On clean traffic, in {data.rounds:,} rounds", rows, note, words=(0, 1))
        worst, rows = _worst_cases(data, verdict.under_fraud), []
        if not worst:
            yield Text("With --details, this replay is also attacked, at several budgets.")
        for case in worst:
            budget = words.budget(case) if case.loss.mean else ""
            attack = about_attacks.attack_name(case) if case.loss.mean else "no effect"
            rows.append({**standing(case, verdict.under_fraud), "Budget": budget, "Attack": attack})
        tried = ", ".join(dict.fromkeys(result.scenario for result in data.results if result.scenario))
        note = f"Tried: {tried}.{about_attacks.outside_note(worst)}"
        yield from table("Under fraud: each policy's worst case", rows, note, words=(0, 1, 4))
    elif data.rounds:
        rows = [
            {
                "Policy": r.policy,
                measure.rate_title: measure.rate_range(r.ctr),
                **scores(r),
                "Best arm": words.percent(r.best_arm_share),
            }
            for r in data.clean
        ]
        best = "the best arm on offer" if (data.log.pools or 1) > 1 else f"arm {data.log.best_arm}"
        note = (
            f"Regret: {measure.real} lost in {data.rounds:,} rounds against always showing the best arm. Lift: over "
            f"uniform play. Best arm: share of pulls on {best}."
        )
        yield from table(f"Policies by {measure.real}, with 95% intervals", rows, note)


def regret_chart(data: Study, measure: Measure) -> Iterator[Chart]:
    note = "The interval is measured at the last round; before it, the band is that interval scaled down."
    return about_attacks.regret_chart(data, data.clean, "on clean traffic", measure, note)


def pull_charts(data: Study, _measure: Measure) -> Iterator[PullChart]:
    attacked = [("Under attack", scenario.largest) for scenario in about_attacks.scenarios(data)]
    if data.verdict:
        attacked = [("In each policy's worst case", _worst_cases(data, data.verdict.under_fraud))]
    for title, entries in [("On clean traffic", data.clean), *attacked]:
        if any(entry.curve for entry in entries):
            yield PullChart(title, entries, str(data.log.best_arm), len(data.log.arms), data.log.live)


def tuning(data: Study, measure: Measure) -> Iterator[Text]:
    for sweep in data.tuning:
        doubt = "" if sweep.clear else " It does not clearly beat every other setting."
        yield Text(
            f"Tuning: {sweep.winner} did best. Allowing for the luck of having been chosen, expect a "
            f"{measure.rate_name} of {measure.rate_range(sweep.ctr)}.{doubt}"
        )


def flagged(data: Study, measure: Measure) -> Iterator[Table]:
    rows: list[Row] = [
        {
            "Policy": result.policy,
            "Seeing them": measure.rate_range(result.ctr),
            "Without them": measure.rate_range(result.without_flagged.ctr),
            "Dashboard": measure.rate(result.observed_ctr),
            "Lost": measure.count_margin(result.without_flagged.cost),
        }
        for result in data.clean
        if result.without_flagged
    ]
    note = f"The real {measure.rate_name} when the policy learns from the flagged clicks, and when they are removed."
    return table("What the flagged clicks would have cost", rows, note)


def estimates(data: Study, measure: Measure) -> Iterator[Table]:
    """Left out where `uniform` is the only one, and the replay has as much to say."""
    if any(found.policy != "uniform" or found.effective_rows < 0.9 * (data.log.rows or 0) for found in data.estimates):
        rows = [
            [e.policy, measure.rate_range(e.ips), measure.rate_range(e.snips), f"{e.effective_rows:,}"]
            for e in data.estimates
        ]
        note = "These do not learn, so every row counts, weighted by 1 / propensity. SNIPS divides by the weights' sum."
        header = ["Policy", "IPS (95%)", "SNIPS (95%)", "Effective rows"]
        yield Table(f"{measure.rate_title} from all rows", header, rows, note)


def epochs(data: Study, _measure: Measure) -> Iterator[Block]:
    by_rate = [arm.name for arm in data.log.best_first]
    for result in data.results:
        if not result.epochs:
            continue
        wanted = list(dict.fromkeys([by_rate[0], result.target or by_rate[-1], *by_rate]))[:_EXPLAINED_ARMS]
        arms = [name for name in by_rate if name in wanted]
        rows: list[list[TableCell]] = [
            [
                str(epoch.epoch),
                (f"{epoch.played:,}", f"of {epoch.length:,}" if epoch.played < epoch.length else ""),
                words.count(epoch.corruption),
                *((words.count(epoch.planned[arm]), f"{epoch.gaps[arm]:.3g}") for arm in arms),
            ]
            for epoch in result.epochs
        ]
        under = f"{result.attack} on {words.budget(result)} of rounds" if result.attack else "no attack"
        note = "The first run. For each arm, best first: planned pulls, and below them the estimated gap that set them."
        yield Table(f"Epochs of {result.policy}, {under}", ["Epoch", "Rounds", "C", *arms], rows, note, words=())
