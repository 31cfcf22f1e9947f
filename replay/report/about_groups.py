"""The summary of `--by`."""

from collections.abc import Iterator

from adapters.errors import counted
from replay import words
from replay.records.base import grouped
from replay.records.findings import MANY_GROUPS, Group, Grouped, Study
from replay.records.verdict import MANY_TESTS, Deploy, NextTest
from replay.records.warnings import Scope, doubts
from replay.report import about_action, about_fraud, about_segments
from replay.report.about_answer import advice, caveats, figures
from replay.report.blocks import Block, Finding, Row, Rows, Table, Text, table
from replay.report.measure import Measure

GROUPS_LISTED, _ADVICE_LISTED = 12, 5


def _advice(study: Study) -> tuple[str, str]:
    """What to do with a group's arms and the gain, or without an answer its leader and that leader's lift."""
    if study.action:
        return about_action.in_brief(study.action, Measure.of(study))
    return study.clean[0].policy, words.lift(study.clean[0].lift)


def _group_row(group: Group) -> list[str]:
    if not (study := group.study) or not (study.rounds or study.verdict):
        return [group.name, words.NONE, "unusable", words.NONE]
    return [group.name, f"{study.log.rows:,}", *_advice(study)]


def _winners(data: Grouped, measure: Measure) -> Rows:
    """The groups under what to do with them, largest first, and the total gain."""
    studies = [(group.name, group.study) for group in data.groups if group.study and group.study.action]
    studies.sort(key=lambda pair: -(pair[1].log.rows or 0))
    by_advice = grouped(studies, lambda pair: _advice(pair[1])[0])
    order = sorted(by_advice, key=lambda told: told.startswith("wait"))
    for told in order[:_ADVICE_LISTED]:
        verb, _, rest = told.partition(" ")
        where = about_segments.some([about_segments.value(name) for name, _ in by_advice[told]], 90)
        yield verb.strip(";").capitalize(), f"{rest} in {where}".strip()
    if others := sum(len(by_advice[told]) for told in order[_ADVICE_LISTED:]):
        yield "Others", f"{counted(others, 'more group')}, with other arms."
    if total := data.summary.gain:
        yield "Gain", f"{measure.change(total, with_noun=True)} in all, each group in its own horizon"


def headline(data: Grouped) -> Text:
    usable = f"{data.summary.usable:,} of {counted(data.summary.groups, 'group')} usable"
    source = f"{words.file_name(data)} by {data.header.options['by']}"
    return Text(f"{source}: {usable}, {data.log.rows:,} impressions.", True)


def _next_test(data: Grouped, deploy: Deploy, test: NextTest, measure: Measure) -> Finding:
    is_mean = test.do == "run" and sum(bool(group.study) for group in data.groups) >= MANY_TESTS
    size = f"One test of {words.about(deploy.horizon)} impressions{', on average over many' * is_mean}"
    rows = [("For", size)] if test.do != "wait" else []
    rows += figures(test, deploy, measure, "the logged split", "an A/B test")
    sentence = advice(test, deploy, "the logged split") + caveats(data.warnings)
    return Finding(sentence, doubts(data.warnings, Scope.FIXED_ARMS), rows, label="Your next test like these")


def _each_group(data: Grouped, measure: Measure) -> Table:
    picks, rows = data.header.command == "pick", [*map(_group_row, data.groups)]
    header = ["Group", "Impressions", *(["What to do", "Gain"] if picks else ["Most clicks", "Leader's lift"])]
    rows += [["In all", f"{data.log.rows:,}", "", measure.change(total)]] if (total := data.summary.gain) else []
    note = "Gain: over each group's logged split, in its own horizon." * picks
    return Table("These arms" if picks else "Groups", header, rows, note, (0, 2))


def every_group(data: Grouped, measure: Measure) -> Iterator[Table]:
    """Where the screen has no room for it."""
    if GROUPS_LISTED < len(data.groups) <= MANY_GROUPS:
        yield _each_group(data, measure)


def finding(data: Grouped, measure: Measure) -> Iterator[Block]:
    picks, test = data.header.command == "pick", data.verdict and data.verdict.next_test
    if not test:
        sentence = "Each group was replayed on its own. --format csv has every group's figures."
        yield Finding(sentence, doubts(data.warnings))
    if len(data.groups) <= GROUPS_LISTED:
        yield _each_group(data, measure)
    elif picks and len(data.groups) <= MANY_GROUPS:
        sentence = "Each group has its own answer. --details lists all."
        yield Finding(sentence, [], [*_winners(data, measure)], label="These arms")
    elif picks:
        sentence = "Each group has its own answer: --where gives one, --format json all."
        yield Finding(sentence, [], label="These arms")
    yield from about_fraud.over_groups(data, measure)
    if data.verdict and test:
        yield _next_test(data, data.verdict.deploy, test, measure)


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
