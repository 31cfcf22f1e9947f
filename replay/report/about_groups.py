"""The summary of `--by`."""

from collections.abc import Iterator

from adapters.errors import counted
from replay.records.findings import Group, Grouped, Standing
from replay.report import words
from replay.report.blocks import Block, Finding, Table, TableCell, Text

GROUPS_LISTED = 12


def _group_row(group: Group) -> list[str]:
    if not (study := group.study) or not study.rounds:
        return [group.name, words.NONE, "unusable", words.NONE]
    top = max((result for result in study.results if result.attack is None), key=lambda result: result.ctr.value)
    name = top.policy if not study.verdict else study.verdict.clean.pick or "cannot tell"
    if study.verdict and (deploy := study.verdict.deploy):
        name = deploy.policy + ("" if deploy.clear else " (not clear)")
    return [group.name, f"{study.rounds:,}", name, words.lift(top.lift)]


def headline(data: Grouped) -> Text:
    return Text(
        f"{words.source(data)} by {data.header.options['by']}: {data.summary.usable:,} of "
        f"{counted(data.summary.groups, 'group')} replayed, {data.log.rows:,} rows, {data.rounds:,} rounds.",
        True,
    )


def finding(data: Grouped) -> Iterator[Finding]:
    sentences = ["Each group was replayed on its own, and the tables count how often each policy led."]
    if len(data.groups) > GROUPS_LISTED:
        sentences.append("The groups are too many to show one by one; --format csv lists them all.")
    yield Finding.of(sentences, data.warnings)


def standings(data: Grouped) -> Iterator[Block]:
    summary, picks = data.summary, data.header.command == "pick"
    if summary.groups <= GROUPS_LISTED:
        header = ["Group", "Rounds", "Pick" if picks else "Most clicks", "Leader's lift"]
        yield Table("Groups", header, [_group_row(group) for group in data.groups], words=(0, 2))
    contests: dict[tuple[str | None, str], list[Standing]] = {}
    for line in summary.policies:
        contests.setdefault((line.scenario, line.budget), []).append(line)
    shown = list(dict(contests.keys()).items() if picks else contests)  # for a pick, each scenario at its last budget
    for scenario, budget in shown:
        rows = [
            [
                line.policy,
                words.percent(line.wins / line.groups),
                *([f"{line.picked:,}"] if picks else []),
                f"{line.above_uniform:,}",
                f"{line.below_uniform:,}",
                words.lift(line.lift),
                words.count(line.clicks),
            ]
            for line in sorted(contests[scenario, budget], key=lambda line: -line.clicks)
        ]
        columns: list[TableCell] = [
            "Policy",
            ("Most", "clicks"),
            *(["Picked"] if picks else []),
            ("Above", "uniform"),
            ("Below", "uniform"),
            "Lift",
            "Real clicks",
        ]
        title = f"Over all groups, under {scenario} at a budget of {budget}" if scenario else "Over all groups"
        note = "Most clicks: share of groups led, luck included. Above, below: groups whose lift interval excludes 0."
        yield Table(title, columns, rows, "" if scenario else note)
    if len(shown) < len(contests) or "project" in data.header.options:
        yield Text("--format json and csv hold every group at every budget, and any forecast.")
