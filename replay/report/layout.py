"""The sections of each kind of report, in order. Every renderer follows these lists."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from replay.records.findings import Findings, Grouped, Inspection, Study
from replay.report import (
    about_bots,
    about_forecast,
    about_fraud,
    about_groups,
    about_log,
    about_policies,
    about_users,
    about_verdict,
)
from replay.report.blocks import Block, Finding, PullChart, Text

T = TypeVar("T", bound=Findings)


@dataclass(frozen=True)
class Section(Generic[T]):
    """Neighbours with one key share a heading. A section with no blocks is left out."""

    key: str
    title: str
    blocks: Callable[[T], Iterable[Block]]
    terminal: Sequence[str] = ("run", "fraud", "pick", "inspect")
    """The commands that print it. A page has every section."""
    each_group: bool = False
    """A page of few groups shows it for each."""


def _pull_charts(data: Study) -> Iterator[PullChart]:
    charts = [("On clean traffic", about_policies.clean(data))]
    if data.verdict:
        worst = list(about_verdict.worst_cases(data).values())
        charts.append(("In each policy's worst case", about_policies.ranked(worst)))
    else:
        charts += [
            ("Under attack", [s[-1] for s in sweeps.values()]) for sweeps in about_fraud.scenarios(data).values()
        ]
    for title, entries in charts:
        if any(entry.curve for entry in entries):
            yield PullChart(title, entries, str(data.log.best_arm), len(data.log.arms), data.log.live)


STUDY: Sequence[Section[Study]] = (
    Section("users", "Users", about_users.before_attacks),
    Section("verdict", "Verdict", about_verdict.finding, each_group=True),
    Section("bots", "Bots and defences", about_bots.losses),
    Section("bots", "Bots and defences", about_bots.defences),
    Section("bots", "Bots and defences", about_bots.charts, ()),
    Section("forecast", "Forecast", about_forecast.forecast),
    Section("forecast", "Forecast", about_forecast.by_horizon),
    Section("replay", "The replay", about_verdict.evidence),
    Section("replay", "The replay", about_verdict.main_tables, ("run", "pick"), each_group=True),
    Section("replay", "The replay", about_policies.estimates, each_group=True),
    Section("replay", "The replay", about_policies.tuning, each_group=True),
    Section("replay", "The replay", about_policies.flagged, each_group=True),
    Section("regret", "Regret on clean traffic", about_policies.regret_chart, ("run",), each_group=True),
    Section("loss", "Loss against budget", about_fraud.fraud, ("run", "fraud")),
    Section("pulls", "Share of pulls over time", _pull_charts, ()),
    Section("epochs", "Epochs", about_policies.epochs),
    Section("arms", "Arms", lambda data: [about_log.arms_table(data)], ("run",)),
)
INSPECTION: Sequence[Section[Inspection]] = (
    Section("verdict", "Verdict", about_log.replayable),
    Section("verdict", "Verdict", about_log.checks),
    Section("users", "Users", about_users.audit),
    Section("arms", "Arms", lambda data: [about_log.arms_table(data)]),
)
GROUPED: Sequence[Section[Grouped]] = (
    Section("verdict", "Verdict", about_groups.finding, ()),
    Section("verdict", "Verdict", about_groups.standings),
)

Filled = dict[tuple[str, str], list[Block]]
"""Blocks under their section's key and title."""


def headline(data: Findings) -> Text:
    return about_groups.headline(data) if isinstance(data, Grouped) else about_log.headline(data)


def _fill(listed: Iterable[Section[T]], data: T, page: bool) -> Filled:
    filled: Filled = {}
    for section in listed:
        if (page or data.header.command in section.terminal) and (blocks := list(section.blocks(data))):
            filled.setdefault((section.key, section.title), []).extend(blocks)
    return filled


def sections(data: Findings, *, page: bool) -> Filled:
    if not isinstance(data, Grouped):
        return _fill(STUDY, data, page) if isinstance(data, Study) else _fill(INSPECTION, data, page)
    filled = _fill(GROUPED, data, page)
    for place, group in enumerate(data.groups if page and len(data.groups) <= about_groups.GROUPS_LISTED else (), 1):
        blocks: list[Block] = [Finding.of(["This group cannot be replayed."], group.warnings)]
        if group.study:
            blocks = [block for section in STUDY if section.each_group for block in section.blocks(group.study)]
        filled[f"group-{place}", f"{data.header.options['by']}: {group.name}"] = blocks
    return filled


def brief(data: Findings) -> list[Block]:
    """What a terminal or a notebook shows, but for the warnings."""
    return [headline(data), *(block for blocks in sections(data, page=False).values() for block in blocks)]
