"""Attacks by budget in the replay: for each scenario, the policies against the budgets."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from replay import words
from replay.records.base import Range, grouped
from replay.records.entries import Entry
from replay.records.findings import Study
from replay.report.blocks import Block, Chart, Line, Row, Table, Text, table
from replay.report.measure import Measure

_BUDGETS_A_TABLE = 6
_OUTSIDE = "*"


class Scenario(NamedTuple):
    name: str
    sweeps: list[list[Entry]]
    """Each policy's attacked results, smallest budget first. The policy with the best worst case comes first."""

    @property
    def is_search(self) -> bool:
        """Whether each policy met the worst attack that was found for it."""
        return self.sweeps[0][0].attack != self.name

    @property
    def largest(self) -> list[Entry]:
        """Each policy's result at the largest budget."""
        return [sweep[-1] for sweep in self.sweeps]

    def labelled(self) -> list[tuple[Row, Entry]]:
        """Every result, with the cells that its row begins with."""
        return [
            ({"Policy": r.policy * (r is sweep[0]), "Budget": words.budget(r)}, r)
            for sweep in self.sweeps
            for r in sweep
        ]


def scenarios(data: Study) -> Iterator[Scenario]:
    attacked = (result for result in data.results if result.scenario is not None and result.ctr.mean is not None)
    for name, results in grouped(attacked, lambda result: str(result.scenario)).items():
        sweeps = grouped(results, lambda result: result.policy).values()
        yield Scenario(name, sorted(sweeps, key=lambda sweep: -min(result.ctr.value for result in sweep)))


def attack_name(result: Entry) -> str:
    return str(result.attack) + (_OUTSIDE if result.outside_guarantee else "")


def outside_note(results: Sequence[Entry]) -> str:
    return f" {_OUTSIDE}Outside BARBAR's guarantee." if any(result.outside_guarantee for result in results) else ""


def regret_chart(data: Study, entries: Sequence[Entry], case: str, measure: Measure, note: str = "") -> Iterator[Chart]:
    """Its title gives the rounds, since the figures for a forecast's horizon can be far larger."""
    lines = [
        Line.of(entry.policy, curve.rounds, map(Range, curve.regret, curve.low, curve.high), measure.width)
        for entry in entries
        if (curve := entry.curve)
    ]
    if lines:
        title = f"Regret in the {data.rounds:,} rounds that were played, {case}"
        yield Chart(title, "round", f"{measure.real} lost", lines, note=note)


def _introduction(data: Study, scenario: Scenario) -> Text:
    if scenario.is_search:
        return Text("Worst case: at each budget, the attack that hurts each policy most.", True)
    first = scenario.sweeps[0][0]
    target = "" if first.target is None else f", aimed at arm {first.target}"
    outside = " It lies outside BARBAR's guarantee." if first.outside_guarantee else ""
    played = f"{data.rounds:,} {data.log.unit} {'played' if data.log.live else 'that a replay of the log keeps'}"
    return Text(f"Attack: {scenario.name}{target}. A budget is a share of the {played}.{outside}", True)


def by_budget(data: Study, measure: Measure) -> Iterator[Block]:
    """Each scenario's table of policies against budgets, and with one budget the course of the regret."""
    clean = {result.policy: result for result in data.clean}
    note = "Below uniform: the least budget that makes it clearly worse than an equal split."
    for scenario in scenarios(data):
        yield _introduction(data, scenario)
        budgets = scenario.sweeps[0]
        labels = {result.budget: words.budget(result) for result in budgets} | {0: "clean", None: "not found"}
        breaks = {b.policy: labels[b.budget] for b in data.worse_than_uniform if b.scenario == scenario.name}
        for part in (slice(first, first + _BUDGETS_A_TABLE) for first in range(0, len(budgets), _BUDGETS_A_TABLE)):
            rows = []
            for sweep in scenario.sweeps:
                regrets = [measure.count(result.regret.mean) for result in (clean[sweep[0].policy], *sweep[part])]
                rows.append([sweep[0].policy, *regrets, breaks.get(sweep[0].policy, "cannot tell")])
            header = ["Policy", "clean", *map(words.budget, budgets[part]), "Below uniform"]
            yield Table(f"Regret in {measure.real}, by budget", header, rows, note)
        if len(budgets) == 1:
            yield from regret_chart(data, scenario.largest, f"under {scenario.name}", measure)


def _loss_chart(scenario: Scenario, measure: Measure) -> Chart:
    ticks = {float(place): label for place, label in enumerate(["0", *map(words.budget, scenario.sweeps[0])])}
    lines = [
        Line.of(sweep[0].policy, [*ticks][1:], (r.loss for r in sweep), measure.width) for sweep in scenario.sweeps
    ]
    title = f"{measure.real.capitalize()} lost to {scenario.name}"
    note = "The budgets tried are evenly spaced, not to scale."
    return Chart(title, "budget", f"{measure.real} lost", lines, ticks, note)


def _per_fake_click(result: Entry) -> str:
    ratio, loss = result.loss_per_fake_click, result.loss
    if ratio is None:
        return words.NONE
    return "?" if loss.low is None or loss.high is None or loss.low < 0 < loss.high else f"{round(ratio, 2) + 0.0:,.2f}"


def _details(scenario: Scenario, measure: Measure) -> Iterator[Table]:
    rows: list[Row] = [
        {
            **label,
            (measure.real.capitalize(), "lost (95%)"): measure.count_margin(result.loss),
            ("Real", "rate"): measure.rate(result.ctr.mean),
            ("Dash-", "board"): measure.rate(result.observed_ctr),
            ("Fake", "share"): words.percent(result.fake_share),
            ("Target", "pulls"): words.percent(result.target_share),
            ("Lost", "/fake"): _per_fake_click(result),
        }
        for label, result in scenario.labelled()
    ]
    note = (
        f"Lost: against the same policy unattacked. Dashboard: the {measure.rate_name} with the fraud in it. "
        f"Fake share: of the {measure.noun} seen. Lost/fake: {measure.real} lost for each fake one, or ? where the "
        "loss may be 0."
    )
    yield from table(f"What the attack does: {scenario.name}", rows, note)
    if scenario.is_search:
        rows = [{**label, "Attack": attack_name(result)} for label, result in scenario.labelled()]
        note = "Each can be pasted into --attack." + outside_note([result for _, result in scenario.labelled()])
        yield from table("The attacks that were found", rows, note, words=(0, 2))


def effects(data: Study, measure: Measure) -> Iterator[Block]:
    note = "Realised: on the corrupted rewards. Uncorrupted: on the untouched rounds only. "
    on_a_log = "On a log these are estimates, and C, at 1 for each attacked round, is an upper bound."
    for scenario in scenarios(data):
        yield _loss_chart(scenario, measure)
        yield from _details(scenario, measure)
        rows: list[Row] = [
            {
                "Policy": result.policy,
                "C": measure.count(result.corruption),
                "Pseudo-regret": measure.count_range(result.regret),
                "Realised": measure.count(result.realised_regret),
                "Uncorrupted": measure.count(result.uncorrupted_regret),
            }
            for result in scenario.largest
        ]
        title = f"The BARBAR paper's measures at a budget of {words.budget(scenario.largest[0])}"
        yield from table(title, rows, note + ("All are exact on live arms." if data.log.live else on_a_log))
