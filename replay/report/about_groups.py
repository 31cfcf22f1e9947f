"""The summary of `--by`."""

from collections.abc import Iterator

from adapters.errors import counted
from replay import words
from replay.records.base import Range, grouped
from replay.records.findings import Group, Grouped, Study
from replay.records.warnings import doubts
from replay.report.about_answer import AB_TEST, caveats, figures
from replay.report.blocks import Block, Finding, Row, Table, Text, table
from replay.report.measure import Measure

GROUPS_LISTED = 12
_ACTIONS = {"ab_test": "an A/B test", "keep": "no change", "wait": "cannot tell"}


def _advice(study: Study) -> tuple[str, str]:
    """A group's answer in a few words and its gain, or without one its leader and that leader's lift."""
    if not (answer := study.answer):
        return study.clean[0].policy, words.lift(study.clean[0].lift)
    name = answer.policy or _ACTIONS.get(answer.do, "")
    gain = study.deploy.gain if study.deploy and answer.do in ("run", "ab_test") else None
    if answer.do == "show" and answer.best:
        name, gain = f"show {words.name(answer.best.arm)}", answer.best.gain
    return name, Measure.of(study).change(gain or Range())


def _group_row(group: Group) -> list[str]:
    if not (study := group.study) or not (study.rounds or study.verdict):
        return [group.name, words.NONE, "unusable", words.NONE]
    return [group.name, f"{study.log.rows:,}", *_advice(study)]


def headline(data: Grouped) -> Text:
    usable = f"{data.summary.usable:,} of {counted(data.summary.groups, 'group')} usable"
    return Text(
        f"{words.file_name(data)} by {data.header.options['by']}: {usable}, {data.log.rows:,} impressions.", True
    )


def finding(data: Grouped, measure: Measure) -> Iterator[Block]:
    if data.verdict and (answer := data.verdict.answer):
        deploy = data.verdict.deploy
        test = f"a new test like these ({words.about(deploy.horizon)} impressions)"
        sentences = {"run": f"Run {answer.policy} for {test}.", "ab_test": AB_TEST.format(test)}
        sentence = sentences.get(answer.do, f"No policy is shown to beat the logged split in {test}.")
        rows = list(figures(deploy, answer, measure, "the logged split", "an A/B test"))
        yield Finding(sentence + caveats(data.warnings), doubts(data.warnings, on_replay=False), rows, is_answer=True)
    else:
        yield Finding(
            "Each group was replayed on its own. --format csv has every group's figures.", doubts(data.warnings)
        )
    if len(data.groups) <= GROUPS_LISTED:
        last = ["Answer", "Gain"] if data.header.command == "pick" else ["Most clicks", "Leader's lift"]
        yield Table("Groups", ["Group", "Impressions", *last], list(map(_group_row, data.groups)), words=(0, 2))


def standings(data: Grouped, _measure: Measure, *, short: bool) -> Iterator[Table]:
    """Over the groups' replays.

    The short report has clean traffic and each attack's largest budget. That of `pick` has the first alone, and only if
    nothing else answers.
    """
    picks = data.header.command == "pick"
    contests = grouped(data.summary.policies, lambda line: (line.scenario, line.budget))
    largest, is_answered = list(dict(contests.keys()).items()), data.verdict or len(data.groups) <= GROUPS_LISTED
    first = largest[: 0 if is_answered else 1] if picks else largest
    note = "Most clicks: share of groups led, luck included. Above, below: groups whose lift interval excludes 0."
    for scenario, budget in first if short else (key for key in (largest if picks else contests) if key not in first):
        rows: list[Row] = [
            {
                "Policy": line.policy,
                ("Most", "clicks"): words.percent(line.wins / line.groups),
                **({"Picked": f"{line.picked:,}"} if picks else {}),
                ("Above", "uniform"): f"{line.above_uniform:,}",
                ("Below", "uniform"): f"{line.below_uniform:,}",
                "Lift": words.lift(line.lift),
                "Real clicks": words.count(line.clicks),
            }
            for line in sorted(contests[scenario, budget], key=lambda line: -line.clicks)
        ]
        title = f"Over all groups, under {scenario} at a budget of {budget}" if scenario else "Over all groups"
        yield from table(title, rows, "" if scenario else note)
