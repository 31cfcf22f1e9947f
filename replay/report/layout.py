"""The sections of each kind of report, in order. Every renderer follows these lists."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from msgspec.structs import replace

from replay.records.findings import Allocated, Findings, Grouped, Inspection, Study
from replay.records.warnings import doubts
from replay.report import (
    about_allocation,
    about_answer,
    about_attacks,
    about_audit,
    about_campaign,
    about_forecast,
    about_fraud,
    about_groups,
    about_log,
    about_replay,
    about_segments,
    about_threats,
    overview,
)
from replay.report.blocks import Block, Chart, Finding, Folded, PullChart, Text
from replay.report.measure import Measure

T = TypeVar("T", bound=Findings)


@dataclass(frozen=True)
class Section(Generic[T]):
    """Neighbours with one key share a heading. A section with no blocks is left out."""

    key: str
    title: str
    blocks: Callable[[T, Measure], Iterable[Block]]
    short: Sequence[str] = ()
    """Those of `pick` and `fraud` that show it without --details. A page folds what they leave out."""
    each_group: bool = False
    """A page of few groups shows it for each."""
    only: str | None = None
    """The one command that has it."""


def _conclusion(data: Study, measure: Measure) -> Iterable[Block]:
    """The answer of `pick`. The other commands say what bots did, or else who led."""
    if data.action and data.next_test:
        return about_answer.blocks(data, data.action, data.next_test, measure)
    summary = about_threats.summary if data.threats else about_replay.summary
    if data.header.command == "run":
        return [Finding(" ".join(summary(data, measure)), doubts(data.warnings))]
    what_if = Finding(" ".join(summary(data, measure)), about_fraud.unsaid(data, doubts(data.warnings)))
    return [*about_fraud.finding(data, measure), what_if]


SHORT = ("pick", "fraud")
STUDY: Sequence[Section[Study]] = (
    Section("verdict", "Answer", _conclusion, SHORT, each_group=True),
    Section("charts", "At a glance", overview.charts, SHORT),
    Section("segments", "Segments", about_segments.tables),
    Section("periods", "The replay by period", about_campaign.every_policy),
    Section("users", "Users", about_audit.users, only="fraud"),
    Section("sources", "Sources and bursts", about_audit.sources, only="fraud"),
    Section("bots", "Bots and defences", about_threats.every_policy, ("fraud",)),
    Section("bots", "Bots and defences", about_threats.breaking_points),
    Section("bots", "Bots and defences", about_threats.defences),
    Section("bots", "Bots and defences", about_threats.charts),
    Section("forecast", "Forecast", about_forecast.forecast),
    Section("forecast", "Forecast", about_forecast.by_horizon),
    Section("replay", "The replay", about_replay.evidence),
    Section("replay", "The replay", about_replay.main_tables, each_group=True),
    Section("replay", "The replay", about_replay.estimates, each_group=True),
    Section("replay", "The replay", about_replay.tuning, each_group=True),
    Section("replay", "The replay", about_replay.flagged, ("fraud",), each_group=True),
    Section("regret", "Regret on clean traffic", about_replay.regret_chart, each_group=True),
    Section("loss", "Loss against budget", about_attacks.by_budget, ("fraud",)),
    Section("loss", "Loss against budget", about_attacks.effects),
    Section("pulls", "Share of pulls over time", about_replay.pull_charts),
    Section("epochs", "Epochs", about_replay.epochs),
    Section("arms", "Arms", about_log.arms),
    Section("arms", "Arms", about_fraud.rates),
)
INSPECTION: Sequence[Section[Inspection]] = (
    Section("verdict", "Verdict", about_log.checks),
    Section("ledger", "Ledger", about_log.ledger),
    Section("segments", "Segments", about_segments.chart),
    Section("segments", "Segments", about_segments.tables),
    Section("fraud", "Fraud", about_fraud.finding),
    Section("fraud", "Fraud", about_fraud.chart),
    Section("fraud", "Fraud", about_fraud.rates),
    Section("users", "Users", about_audit.users),
    Section("sources", "Sources and bursts", about_audit.sources),
    Section("arms", "Arms", about_log.arms),
)
ALLOCATION: Sequence[Section[Allocated]] = (
    Section("split", "The next period", about_allocation.split),
    Section("so-far", "So far", about_allocation.so_far),
)
GROUPED: Sequence[Section[Grouped]] = (
    Section("verdict", "Answer", about_groups.finding, SHORT),
    Section("groups", "Every group", about_groups.every_group),
    Section("replay", "The replays", partial(about_groups.standings, short=True), SHORT),
    Section("replay", "The replays", partial(about_groups.standings, short=False)),
)
_SECTIONS: dict[type, Any] = {Study: STUDY, Inspection: INSPECTION, Allocated: ALLOCATION, Grouped: GROUPED}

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
    if not (isinstance(data, Study) and data.next_test):
        return []
    return about_answer.closing(data.next_test, is_campaign=bool(data.by_period))


def _filled(data: Findings, is_wanted: Callable[[Section[Any]], bool]) -> Iterator[tuple[Section[Any], Block]]:
    """The blocks of the wanted sections, each with its section. Advice goes by the log without its suspects."""
    if isinstance(data, Study) and data.header.command in SHORT:
        data = replace(data, log=data.log.cleaned)
    wanted = [each for each in _SECTIONS[type(data)] if each.only in (None, data.header.command) and is_wanted(each)]
    measure = Measure.of(data)
    return ((section, block) for section in wanted for block in section.blocks(data, measure))


def brief(data: Findings, *, details: bool) -> list[Block]:
    """What a terminal or a notebook shows, but for the warnings and the next step."""
    short = is_short(data, details=details)
    shown = _filled(data, lambda section: not short or data.header.command in section.short)
    return [headline(data, details=not short), *(block for _, block in shown)]


def _has_panels(block: Block) -> bool:
    return isinstance(block, PullChart) or (isinstance(block, Chart) and not block.on_one_axes)


def sections(data: Findings) -> Filled:
    """A page has everything. It folds charts of many panels, and what a terminal shows only with --details."""
    shown: Filled = {}
    folded: Filled = {}
    for section, block in _filled(data, lambda _: True):
        is_open = (data.header.command not in SHORT or data.header.command in section.short) and not _has_panels(block)
        shown.setdefault(heading := (section.key, section.title), [])
        (shown if is_open else folded).setdefault(heading, []).append(block)
    next(iter(shown.values())).extend(closing(data))
    if isinstance(data, Grouped) and len(data.groups) <= about_groups.GROUPS_LISTED:
        for place, group in enumerate(data.groups, 1):
            heading = f"group-{place}", f"{data.header.options['by']}: {group.name}"
            shown[heading], folded[heading] = [], [Finding("This group cannot be replayed.", doubts(group.warnings))]
            if study := group.study:
                folded[heading] = [block for _, block in _filled(study, lambda section: section.each_group)]
    for heading, blocks in folded.items():
        shown[heading].append(Folded("More" if shown[heading] else heading[1], blocks))
    return shown
