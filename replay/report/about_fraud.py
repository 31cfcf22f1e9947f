"""The fraud-sensitivity report: for each scenario, the policies against the budgets."""

from collections.abc import Iterator

from replay.records.base import Range
from replay.records.entries import Entry
from replay.records.findings import Study
from replay.report import words
from replay.report.about_policies import clean, regret_lines
from replay.report.blocks import Block, Chart, Line, Table, TableCell, Text
from replay.report.measure import Measure

Sweeps = dict[str, list[Entry]]
"""Each policy's attacked results, smallest budget first."""

_BUDGETS_A_TABLE = 6
_OUTSIDE = "*"


def scenarios(data: Study) -> dict[str, Sweeps]:
    """Within each scenario, the policy with the best worst case comes first."""
    found: dict[str, Sweeps] = {}
    for result in data.results:
        if result.scenario is not None and result.ctr.mean is not None:
            found.setdefault(result.scenario, {}).setdefault(result.policy, []).append(result)
    return {
        scenario: dict(sorted(sweeps.items(), key=lambda item: -min(result.ctr.value for result in item[1])))
        for scenario, sweeps in found.items()
    }


def attack_name(result: Entry) -> str:
    return str(result.attack) + (_OUTSIDE if result.outside_guarantee else "")


def outside_note(results: list[Entry]) -> str:
    return f" {_OUTSIDE}Outside BARBAR's guarantee." if any(result.outside_guarantee for result in results) else ""


def _introduction(data: Study, scenario: str, sweeps: Sweeps) -> Text:
    first = next(iter(sweeps.values()))[0]
    if first.attack != scenario:
        return Text("Worst case: at each budget, the attack that hurts each policy most.", True)
    target = "" if first.target is None else f", aimed at arm {first.target}"
    outside = " It lies outside BARBAR's guarantee." if first.outside_guarantee else ""
    played = f"{data.rounds:,} {words.unit(data)} {'played' if data.log.live else 'that a replay of the log keeps'}"
    return Text(f"Attack: {scenario}{target}. A budget is a share of the {played}.{outside}", True)


def _overview(data: Study, scenario: str, sweeps: Sweeps) -> Iterator[Table]:
    unattacked, budgets = {result.policy: result for result in clean(data)}, next(iter(sweeps.values()))
    breaks = {b.policy: b.budget for b in data.worse_than_uniform if b.scenario == scenario}
    labels: dict[int | None, str] = {0: "clean", None: "not found"} | {
        r.budget: words.budget(r) for r in budgets if r.budget
    }
    measure = Measure.of(data)
    note = "Below uniform: the least budget that makes it clearly worse than an equal split."
    for first in range(0, len(budgets), _BUDGETS_A_TABLE):
        part = slice(first, first + _BUDGETS_A_TABLE)
        rows = [
            [
                policy,
                *(measure.count(result.regret.mean) for result in (unattacked[policy], *sweep[part])),
                labels[breaks[policy]] if policy in breaks else "cannot tell",
            ]
            for policy, sweep in sweeps.items()
        ]
        header = ["Policy", "clean", *map(words.budget, budgets[part]), "Below uniform"]
        yield Table(f"Regret in {measure.real}, by budget", header, rows, note)


def loss_chart(scenario: str, sweeps: Sweeps, measure: Measure) -> Chart:
    budgets = next(iter(sweeps.values()))
    places = [float(place) for place in range(len(budgets) + 1)]
    lines = []
    for policy, sweep in sweeps.items():
        losses = [Range(0, 0, 0), *(result.loss for result in sweep)]
        lines.append(
            Line.of(
                policy,
                places,
                *zip(*(map(measure.scaled, (loss.mean, loss.low, loss.high)) for loss in losses), strict=True),
            )
        )
    ticks = dict(zip(places, ["0", *map(words.budget, budgets)], strict=True))
    return Chart(
        f"{measure.real.capitalize()} lost to {scenario}",
        "budget",
        f"{measure.real} lost",
        lines,
        ticks,
        "The budgets tried are evenly spaced, not to scale.",
    )


def _per_fake_click(result: Entry) -> str:
    ratio, loss = result.loss_per_fake_click, result.loss
    if ratio is None:
        return words.NONE
    return "?" if loss.low is None or loss.high is None or loss.low < 0 < loss.high else f"{round(ratio, 2) + 0.0:,.2f}"


def _details(data: Study, scenario: str, sweeps: Sweeps) -> Table:
    measure = Measure.of(data)
    rows = [
        [
            policy if result is sweep[0] else "",
            words.budget(result),
            measure.count_margin(result.loss),
            measure.rate(result.ctr.mean),
            measure.rate(result.observed_ctr),
            words.percent(result.fake_share),
            words.percent(result.target_share),
            _per_fake_click(result),
        ]
        for policy, sweep in sweeps.items()
        for result in sweep
    ]
    header: list[TableCell] = [
        "Policy",
        "Budget",
        (measure.real.capitalize(), "lost (95%)"),
        ("Real", "rate"),
        ("Dash-", "board"),
        ("Fake", "share"),
        ("Target", "pulls"),
        ("Lost", "/fake"),
    ]
    note = (
        f"Lost: against the same policy unattacked. Dashboard: the {measure.rate_name} with the fraud in it. "
        f"Fake share: of the {measure.noun} seen. Lost/fake: {measure.real} lost for each fake one, or ? where the "
        "loss may be 0."
    )
    return Table(f"What the attack does: {scenario}", header, rows, note)


def _found_attacks(sweeps: Sweeps) -> Table:
    rows = [
        [policy if result is sweep[0] else "", words.budget(result), attack_name(result)]
        for policy, sweep in sweeps.items()
        for result in sweep
    ]
    note = "Each can be pasted into --attack." + outside_note([result for sweep in sweeps.values() for result in sweep])
    return Table("The attacks that were found", ["Policy", "Budget", "Attack"], rows, note, words=(0, 2))


def _three_regrets(data: Study, sweeps: Sweeps) -> Table:
    measure = Measure.of(data)
    rows = [
        [
            policy,
            measure.count(sweep[-1].corruption),
            measure.count_range(sweep[-1].regret),
            measure.count(sweep[-1].realised_regret),
            measure.count(sweep[-1].uncorrupted_regret),
        ]
        for policy, sweep in sweeps.items()
    ]
    note = "Realised: on the corrupted rewards. Uncorrupted: on the untouched rounds only. " + (
        "All are exact on live arms."
        if data.log.live
        else "On a log these are estimates, and C, at 1 for each attacked round, is an upper bound."
    )
    title = f"The BARBAR paper's measures at a budget of {words.budget(next(iter(sweeps.values()))[-1])}"
    return Table(title, ["Policy", "C", "Pseudo-regret", "Realised", "Uncorrupted"], rows, note)


def by_budget(data: Study) -> Iterator[Block]:
    """Each scenario's table of policies against budgets, and with one budget the course of the regret."""
    measure = Measure.of(data)
    for scenario, sweeps in scenarios(data).items():
        yield _introduction(data, scenario, sweeps)
        yield from _overview(data, scenario, sweeps)
        entries = [entry for sweep in sweeps.values() for entry in sweep]
        if len(entries) == len(sweeps) and (lines := regret_lines(entries, measure)):
            yield Chart(f"Regret so far under {scenario}", "round", f"{measure.real} lost", lines)


def effects(data: Study) -> Iterator[Block]:
    for scenario, sweeps in scenarios(data).items():
        yield loss_chart(scenario, sweeps, Measure.of(data))
        yield _details(data, scenario, sweeps)
        if next(iter(sweeps.values()))[0].attack != scenario:
            yield _found_attacks(sweeps)
        yield _three_regrets(data, sweeps)
