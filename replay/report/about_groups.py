"""The summary of `--by`."""

from collections.abc import Iterator

from adapters.errors import counted
from replay.decision.answer import Action, answer, for_a_new_test
from replay.records.base import Range
from replay.records.findings import Group, Grouped, Standing, Study
from replay.records.verdict import Deploy
from replay.report import words
from replay.report.about_answer import close_second, figures, one_slot
from replay.report.blocks import Block, Finding, Table, TableCell, Text
from replay.report.cautions import bearing
from replay.report.measure import Measure

GROUPS_LISTED = 12


def _advice(study: Study) -> tuple[str, Range]:
    """A group's answer in a few words, and its lift."""
    if not study.verdict:
        top = max((result for result in study.results if result.attack is None), key=lambda result: result.ctr.value)
        return top.policy, top.lift
    found = answer(study)
    name = {Action.AB_TEST: "an A/B test", Action.KEEP: "no change", Action.CANNOT_TELL: "cannot tell"}.get(
        found.action
    )
    if found.action is Action.SHOW_BEST and found.best:
        return f"show {words.name(found.best.arm.name)}", found.best.gain or Range()
    gains = found.deploy and found.action in (Action.RUN, Action.AB_TEST)
    return name or str(found.policy), found.deploy.gain if found.deploy and gains else Range()


def _group_row(group: Group) -> list[str]:
    if not (study := group.study) or not (study.rounds or study.verdict):
        return [group.name, words.NONE, "unusable", words.NONE]
    name, gain = _advice(study)
    figure = Measure.of(study).change(gain) if study.verdict else words.lift(gain)
    return [group.name, f"{study.log.rows:,}", name, figure]


def headline(data: Grouped) -> Text:
    return Text(
        f"{words.file_name(data)} by {data.header.options['by']}: {data.summary.usable:,} of "
        f"{counted(data.summary.groups, 'group')} usable, {data.log.rows:,} impressions.",
        True,
    )


def _recommendation(data: Grouped, deploy: Deploy) -> Finding:
    measure = Measure.of(next(group.study for group in data.groups if group.study))
    action, test = for_a_new_test(deploy), f"a new test like these ({words.about(deploy.horizon)} impressions)"
    headline = {
        Action.RUN: f"Run {deploy.policy} for {test}.",
        Action.AB_TEST: f"An A/B test and then its winner does about as well as any bandit in {test}.",
    }.get(action, f"No policy is shown to beat the logged split in {test}.")
    rows = [("Best tried", deploy.policy)] * (action is not Action.RUN)
    rows += figures(deploy, measure, "the logged split")
    rows += close_second(deploy) if action is Action.RUN else ()
    on_replay = deploy.basis == "replay"
    return Finding(
        [headline + one_slot(data.warnings)], bearing(data.warnings, on_replay=on_replay), rows, is_answer=True
    )


def finding(data: Grouped) -> Iterator[Block]:
    if data.verdict:
        yield _recommendation(data, data.verdict.deploy)
    else:
        yield Finding.of(["Each group was replayed on its own. --format csv has every group's figures."], data.warnings)
    if len(data.groups) <= GROUPS_LISTED:
        last = ["Answer", "Gain"] if data.header.command == "pick" else ["Most clicks", "Leader's lift"]
        yield Table("Groups", ["Group", "Impressions", *last], list(map(_group_row, data.groups)), words=(0, 2))


def standings(data: Grouped, *, short: bool) -> Iterator[Block]:
    """Over the groups' replays. The short report has clean traffic and each attack's largest budget; that of `pick` has
    the first alone, and only if nothing else answers."""
    picks = data.header.command == "pick"
    contests: dict[tuple[str | None, str], list[Standing]] = {}
    for line in data.summary.policies:
        contests.setdefault((line.scenario, line.budget), []).append(line)
    largest = list(dict(contests.keys()).items())
    is_answered = data.verdict or len(data.groups) <= GROUPS_LISTED
    first = largest[: 0 if is_answered else 1] if picks else largest
    for scenario, budget in first if short else (key for key in (largest if picks else contests) if key not in first):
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
