"""The sections of each kind of report, in order. Every renderer follows these lists."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from replay.records.findings import Allocated, Findings, Grouped, Inspection, Study
from replay.report import (
    about_allocation,
    about_answer,
    about_bots,
    about_forecast,
    about_fraud,
    about_groups,
    about_ledger,
    about_log,
    about_policies,
    about_positions,
    about_sources,
    about_threats,
    about_users,
    about_verdict,
    overview,
)
from replay.report.blocks import Block, Chart, Finding, Folded, PullChart, Text

T = TypeVar("T", bound=Findings)


@dataclass(frozen=True)
class Section(Generic[T]):
    """Neighbours with one key share a heading. A section with no blocks is left out."""

    key: str
    title: str
    blocks: Callable[[T], Iterable[Block]]
    short: Sequence[str] = ()
    """Those of `pick` and `fraud` that show it without --details. A page folds what they leave out."""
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


SHORT = ("pick", "fraud")
STUDY: Sequence[Section[Study]] = (
    Section("verdict", "Answer", about_verdict.finding, SHORT, each_group=True),
    Section("charts", "At a glance", overview.charts, SHORT),
    Section("users", "Users", about_users.before_attacks),
    Section("sources", "Sources and bursts", about_sources.before_attacks),
    Section("bots", "Bots and defences", about_threats.every_policy, ("fraud",)),
    Section("bots", "Bots and defences", about_bots.breaking_points),
    Section("bots", "Bots and defences", about_bots.defences),
    Section("bots", "Bots and defences", about_bots.charts),
    Section("forecast", "Forecast", about_forecast.forecast),
    Section("forecast", "Forecast", about_forecast.by_horizon),
    Section("replay", "The replay", about_verdict.evidence),
    Section("replay", "The replay", about_verdict.main_tables, each_group=True),
    Section("replay", "The replay", about_policies.estimates, each_group=True),
    Section("replay", "The replay", about_policies.tuning, each_group=True),
    Section("replay", "The replay", about_policies.flagged, ("fraud",), each_group=True),
    Section("regret", "Regret on clean traffic", about_policies.regret_chart, each_group=True),
    Section("loss", "Loss against budget", about_fraud.by_budget, ("fraud",)),
    Section("loss", "Loss against budget", about_fraud.effects),
    Section("pulls", "Share of pulls over time", _pull_charts),
    Section("epochs", "Epochs", about_policies.epochs),
    Section("arms", "Arms", about_positions.effects),
    Section("arms", "Arms", lambda data: [about_log.arms_table(data)]),
)
INSPECTION: Sequence[Section[Inspection]] = (
    Section("verdict", "Verdict", about_log.replayable),
    Section("verdict", "Verdict", about_log.checks),
    Section("ledger", "Ledger", about_ledger.ledger),
    Section("users", "Users", about_users.audit),
    Section("sources", "Sources and bursts", about_sources.audit),
    Section("arms", "Arms", about_positions.effects),
    Section("arms", "Arms", lambda data: [about_log.arms_table(data)]),
)
ALLOCATION: Sequence[Section[Allocated]] = (
    Section("split", "The next period", about_allocation.split),
    Section("so-far", "So far", about_allocation.so_far),
)
GROUPED: Sequence[Section[Grouped]] = (
    Section("verdict", "Answer", about_groups.finding, SHORT),
    Section("replay", "The replays", partial(about_groups.standings, short=True), SHORT),
    Section("replay", "The replays", partial(about_groups.standings, short=False)),
)

Filled = dict[tuple[str, str], list[Block]]
"""Blocks under their section's key and title."""


def is_short(data: Findings, *, details: bool) -> bool:
    """Whether the answer stands alone."""
    return data.header.command in SHORT and not details


def headline(data: Findings, *, details: bool) -> Text:
    if isinstance(data, Allocated):
        return about_allocation.headline(data)
    if isinstance(data, Grouped):
        return about_groups.headline(data)
    return about_log.opening(data) if isinstance(data, Study) and not details else about_log.headline(data)


def closing(data: Findings) -> list[Block]:
    """The next step, which stands last."""
    return list(about_answer.next_step(data)) if isinstance(data, Study) and data.verdict else []


def _listed(data: Findings) -> Sequence[Section[Any]]:
    if isinstance(data, Allocated):
        return ALLOCATION
    return STUDY if isinstance(data, Study) else GROUPED if isinstance(data, Grouped) else INSPECTION


def brief(data: Findings, *, details: bool) -> list[Block]:
    """What a terminal or a notebook shows, but for the warnings and the next step."""
    short = is_short(data, details=details)
    shown = [section for section in _listed(data) if not short or data.header.command in section.short]
    return [headline(data, details=not short), *(block for section in shown for block in section.blocks(data))]


def _has_panels(block: Block) -> bool:
    return isinstance(block, PullChart) or (isinstance(block, Chart) and not block.on_one_axes)


def sections(data: Findings) -> Filled:
    """A page has everything. It folds charts of many panels, and what a terminal shows only with --details."""
    shown: Filled = {}
    folded: Filled = {}
    for section in _listed(data):
        is_open, heading = (
            data.header.command not in SHORT or data.header.command in section.short,
            (section.key, section.title),
        )
        for block in section.blocks(data):
            shown.setdefault(heading, [])
            (shown if is_open and not _has_panels(block) else folded).setdefault(heading, []).append(block)
    next(iter(shown.values())).extend(closing(data))
    if isinstance(data, Grouped) and len(data.groups) <= about_groups.GROUPS_LISTED:
        for place, group in enumerate(data.groups, 1):
            heading = f"group-{place}", f"{data.header.options['by']}: {group.name}"
            shown[heading], folded[heading] = [], [Finding.of(["This group cannot be replayed."], group.warnings)]
            if study := group.study:
                folded[heading] = [block for section in STUDY if section.each_group for block in section.blocks(study)]
    for heading, blocks in folded.items():
        shown[heading].append(Folded("More" if shown[heading] else heading[1], blocks))
    return shown
