"""The options of a study, checked once for the command line and for Python."""

import contextlib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from adapters import ReadOptions, limits
from adapters.declare import (
    POLICY_COMMANDS,
    REPLAY_READERS,
    STUDIES,
    BadValue,
    Check,
    HelpGroup,
    Option,
    checked,
    declared,
    one_of,
    several,
    share,
    texts,
    whole,
)
from adapters.durations import SPELLING, Duration, parse_duration
from adapters.options import Condition, ReadKeywords
from replay.errors import UsageError, unknown

STUDY, READING, OUTPUT, MACHINE = HelpGroup.STUDY, HelpGroup.READING, HelpGroup.OUTPUT, HelpGroup.MACHINE


def _span(least: int) -> Check:
    """A number of rounds, or a duration."""

    def check(value: Any) -> int | Duration:
        if isinstance(value, str) and (duration := parse_duration(value)):
            return duration
        try:
            return int(whole(least)(float(value) if isinstance(value, str) else value))
        except ValueError:
            raise BadValue(f"it must be a whole number from {least} to 1e13, or a duration: {SPELLING}.") from None

    return check


def parse_click_value(text: str) -> tuple[float, str] | None:
    """The amount and its unit, which may be empty. None unless the amount is above 0."""
    spelling = r"(\d{1,12}(?:\.\d{0,20})?|\.\d{1,20})([eE][+-]?\d{1,2})? ?([^\d\s.,+-][^\d\s]{0,11})?"
    if not (match := re.fullmatch(spelling, text.strip())) or not (amount := float(match[1] + (match[2] or ""))):
        return None
    return amount, match[3] or ""


def _money(value: Any) -> str:
    if not parse_click_value(str(value)):
        raise BadValue("it must be an amount above 0, with any unit after it: 0.40 or 0.40EUR.")
    return str(value).strip()


def _percentage(value: Any) -> float:
    with contextlib.suppress(ValueError):
        if 0 < (found := float(str(value).removesuffix("%")) / (100 if str(value).endswith("%") else 1)) < 1:
            return found
    raise BadValue("it must be above 0% and below 100%, such as 15%.")


def _flag_in_file(value: Any) -> str:
    if not (isinstance(value, str) and re.fullmatch(r"[^=\0]+=[^\0]+", value)):
        raise BadValue("it must be a flag's key and its file, such as hero=flags.json.")
    return value


def _csv_file(value: Any) -> str:
    if not (isinstance(value, str | os.PathLike) and re.fullmatch(r"(?is)[^\0]+\.csv", name := os.fsdecode(value))):
        raise BadValue("it must be the name of a file that ends in .csv.")
    return name


@dataclass(frozen=True)
class Options(ReadOptions):
    policies: tuple[str | type, ...] = Option(
        STUDY,
        "A policy; repeatable. See `replay policies`.",
        "NAME[:k=v,...]",
        several,
        ("--policy", "-p"),
        POLICY_COMMANDS,
    ).default(())
    horizon: int | Duration | None = Option(
        STUDY,
        "How long the deployment lasts: impressions, or a time such as 30d.",
        "N|DURATION",
        _span(1),
        commands=POLICY_COMMANDS,
    ).default(None)
    traffic: int | None = Option(
        STUDY, "Real impressions a day. Default: from the log's times.", "N", whole(1), commands=POLICY_COMMANDS
    ).default(None)
    update_every: int | Duration | None = Option(
        STUDY, "How often policies learn: every N rounds, or 1h.", "N|DURATION", _span(1), commands=POLICY_COMMANDS
    ).default(None)
    offer: tuple[str, ...] = Option(
        STUDY,
        "The arms on offer next, new ones too. Put a name with a comma in double quotes. Default: the log's last ones.",
        "ARM,...",
        texts,
        commands=("allocate",),
    ).default(())
    units: int | None = Option(
        OUTPUT, "Give the split in whole numbers that sum to N.", "N", whole(1, 10**9), commands=("allocate",)
    ).default(None)
    flagd: str | None = Option(
        OUTPUT, "Write the split into this flag of a flagd file.", "KEY=FILE", _flag_in_file, commands=("allocate",)
    ).default(None)
    delay: int | Duration = Option(STUDY, "How late a policy sees a reward.", "N|DURATION", _span(0)).default(0)
    bots: tuple[str, ...] = Option(
        STUDY, "N bots of M visits a day each, or new:V visits under new ids; repeatable.", "NxM[:DURATION]", texts
    ).default(())
    fake_share: float | str | None = Option(
        STUDY, "Size the threats so that this share of clicks is fake.", "P%", _percentage, commands=STUDIES[1:]
    ).default(None)
    attacks: tuple[str, ...] = Option(
        STUDY, "An attack; repeatable. See `replay attacks`.", "NAME[:k=v,...]", texts, ("--attack",)
    ).default(())
    budgets: tuple[str, ...] = Option(
        STUDY, "Attacked rounds, or their share; repeatable.", "N|P%", texts, ("--budget",)
    ).default(())
    worst_case: bool = Option(
        STUDY, "Search for the attack that hurts each policy most.", commands=STUDIES[1:]
    ).default(False)
    runs: int | None = Option(
        STUDY, "Runs of each policy. Default: 24, or 8 for very long logs.", "N", whole(1, 100_000)
    ).default(None)
    rounds: int | None = Option(STUDY, "Stop after this many rounds.", "N", whole(1)).default(None)
    live: str | None = Option(
        STUDY, "Bernoulli arms in place of a log: 0.05,0.03 or 0.6,0.4x9.", "RATES", lambda v: ",".join(texts(v))
    ).default(None)
    project: int | None = Option(
        STUDY, "As --horizon, but updated as often as the replay.", "ROUNDS", whole(1)
    ).default(None)
    explain: bool = Option(STUDY, "Show the epochs of BARBAR and its relatives.").default(False)
    logging: Literal["uniform", "fixed"] | None = Option(
        READING,
        "Without propensities: an equal split, or a constant one.",
        "uniform|fixed",
        one_of("uniform", "fixed"),
        commands=REPLAY_READERS,
    ).default(None)
    flag_suspects: bool = Option(
        READING, "Treat the rows of suspect users, sources and bursts as flagged fraud."
    ).default(False)
    shuffle: bool = Option(READING, "Replay the rows in random order.", commands=REPLAY_READERS).default(False)
    accept_rate: float | None = Option(
        READING, "Keep more rows than the smallest propensity allows. Biased.", "C", share, commands=REPLAY_READERS
    ).default(None)
    out: tuple[str | os.PathLike[str], ...] = Option(
        OUTPUT, "Also save as .json, .csv, .html or .txt; repeatable.", "FILE", several, ("--out", "-o"), recorded=False
    ).default(())
    blocklist: str | os.PathLike[str] | None = Option(
        OUTPUT, "Write every suspect user and source.", "FILE.csv", _csv_file, commands=("inspect",), recorded=False
    ).default(None)
    details: bool = Option(
        OUTPUT, "Show every table, and not the answer alone.", commands=("fraud", "pick", "report"), recorded=False
    ).default(False)
    click_value: str | None = Option(
        OUTPUT, "What a click is worth, such as 0.40EUR.", "AMOUNT[UNIT]", _money, commands=("fraud", "pick", "report")
    ).default(None)
    jobs: int | None = Option(
        MACHINE, "Threads. Default: one for each core.", "N", whole(1, 1024), recorded=False
    ).default(None)
    scheduler: str | None = Option(MACHINE, "Spread the work over a Dask cluster.", "ADDRESS", recorded=False).default(
        None
    )

    @staticmethod
    def of(given: Mapping[str, Any]) -> "Options":
        for name in given:
            if name not in OPTIONS:
                raise unknown("option", name, OPTIONS)
        options = Options(**{k: checked(k, OPTIONS[k], v, UsageError) for k, v in given.items() if v is not None})
        if options.project and options.horizon:
            raise UsageError("--project and --horizon both say how far to forecast. Give one of them.")
        if options.fake_share and options.bots:
            raise UsageError("--fake-share sizes the default threats, and --bots replaces them. Give one of the two.")
        if options.live is not None:
            if options.rounds is None:
                raise UsageError("--live needs --rounds: how many rounds to play.")
            for name, option in OPTIONS.items():
                needs_log = option.needs_log or name in ("project", "horizon", "bots", "fake_share")
                if needs_log and getattr(options, name):
                    raise UsageError(f"{flag(name)} is about a log, and --live has none. Leave one of them out.")
        return options

    def foreign_to(self, command: str) -> list[str]:
        """The options that were set, and that this command does not take."""
        are_set = (name for name in OPTIONS if vars(self)[name] != getattr(Options, name))
        return [name for name in are_set if not OPTIONS[name].is_for(command)]

    @property
    def threads(self) -> int:
        return self.jobs or usable_cores()

    def reading(self, *, own_context: bool = False) -> ReadOptions:
        given = {name: getattr(self, name) for name in declared(ReadOptions)}
        options = ReadOptions(**given, own_context=own_context, split=self.logging)
        return replace(options, batch_rows=self.batch_rows or 1 << 17) if own_context else options

    def record(self) -> dict[str, Any]:
        """The seed, and every option that was set and can change a number."""
        values = {name: getattr(self, name) for name, option in OPTIONS.items() if option.recorded}
        return {k: _recorded(v) for k, v in values.items() if k == "seed" or v != getattr(Options, k)}


OPTIONS = declared(Options)


def usable_cores() -> int:
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1


def flag(name: str) -> str:
    """Also for a name that only another release knows."""
    return OPTIONS.get(name, Option(STUDY, "")).flag(name)


def command_line(command: str, recorded: Mapping[str, Any]) -> list[str]:
    """The words of a command, from its logs and its options as a result records them."""
    options = dict(recorded)
    words = ["replay", command, *(options.pop("logs") or ([] if "live" in options else ["LOG"]))]
    for name, value in options.items():
        values = [] if value is True else list(map(str, value if isinstance(value, list) else [value]))
        is_repeated = isinstance(value, list) and name != "reward_range"
        words += [word for each in values for word in (flag(name), each)] if is_repeated else [flag(name), *values]
    return words


def _recorded(value: object) -> object:
    if isinstance(value, Condition | Duration):
        return str(value)
    return list(map(_recorded, value)) if isinstance(value, tuple) else getattr(value, "__name__", value)


class Keywords(ReadKeywords, total=False):
    """The command line's options, as `replay.run`, `replay.fraud` and `replay.pick` take them."""

    policies: Sequence[str | type] | None
    attacks: Sequence[str] | None
    budgets: Sequence[int | str] | None
    runs: int | None
    rounds: int | None
    live: str | Sequence[float] | None
    project: int | None
    horizon: int | str | None
    traffic: int | None
    bots: str | Sequence[str] | None
    delay: int | str
    update_every: int | str | None
    offer: str | Sequence[str | int] | None
    flag_suspects: bool
    worst_case: bool
    explain: bool
    logging: Literal["uniform", "fixed"] | None
    shuffle: bool
    accept_rate: float | None
    details: bool
    fake_share: float | str | None
    click_value: float | str | None
    jobs: int | None
    scheduler: str | None
    out: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None
    units: int | None
    flagd: str | None
    blocklist: str | os.PathLike[str] | None


def parse_rates(text: str, option: str) -> list[float]:
    """`0.6,0.4x9` is one arm at 0.6 and nine at 0.4."""
    rates: list[float] = []
    for item in text.split(","):
        rate, times, repeat = item.strip().lower().partition("x")
        try:
            value, count = float(rate), int(repeat) if times else 1
        except ValueError:
            value, count = -1, 0
        if not 0 <= value <= 1 or count < 1:
            raise UsageError(
                f"{option}: {item!r} is not a rate from 0 to 1. Write the rates as 0.05,0.03 or 0.6,0.4x9."
            )
        if len(rates) + count > limits.ARMS:
            raise UsageError(f"{option} names more than {limits.ARMS:,} arms, which is the limit.")
        rates += [value] * count
    if len(rates) < 2:
        raise UsageError(f"{option} needs the rates of two arms or more, such as 0.05,0.03.")
    return rates
