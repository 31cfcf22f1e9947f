"""What a command asks for, parsed before any log is read."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from adapters import ReadOptions
from replay.attacks.bots import BOT_ATTACKS, Botnet, parse_bots
from replay.attacks.spec import AttackSpec, Budget, parse_attack, parse_budget
from replay.engine.plan import Plan
from replay.errors import UsageError
from replay.options import Options
from replay.params import no_dates
from replay.policies import FOR_SWINGS, LINE_UP, POLICIES
from replay.policies.given import GIVEN, column_of
from replay.policies.spec import PolicySpec, parse_policies
from replay.records.findings import FORMAT, Header
from replay.version import __version__

Command = Literal["run", "fraud", "pick"]

DEFAULT_ATTACKS = {"run": ("promote",), "fraud": ("promote",), "pick": ("promote", "promote:when=0.3", "suppress")}
DEFAULT_BUDGETS = {"run": ("1%",), "fraud": ("0.1%", "0.3%", "1%", "3%", "10%"), "pick": ("0.1%", "0.3%", "1%")}
_RUNS, _FEWER_RUNS = 24, 8
_LONG = 1_000_000
"""Beyond this many rounds, runs differ so little that fewer are needed."""


@dataclass(frozen=True)
class Request:
    header: Header
    options: Options
    policies: list[PolicySpec]
    attacks: Sequence[AttackSpec] = ()
    budgets: Sequence[Budget] = ()
    botnets: Sequence[Botnet] = ()
    brief: bool = False
    """Set for each of many groups, which get fewer runs by default and no curves."""

    @property
    def command(self) -> str:
        return self.header.command

    @property
    def has_rules(self) -> bool:
        """Whether every policy is stated on counts, so that a forecast can step them all."""
        return all(spec.policy.rule for spec in self.policies)

    @property
    def given(self) -> tuple[tuple[str, str], ...]:
        return tuple(dict.fromkeys(column_of(spec.values) for spec in self.policies if spec.policy is GIVEN))

    @property
    def reading(self) -> ReadOptions:
        own_context = any(spec.policy.needs_features for spec in self.policies)
        reading, segments = (
            self.options.reading(own_context=own_context),
            self.command == "pick" and not self.options.by,
        )
        return replace(reading, given=self.given, trusted=self.trusted, segments=segments)

    @property
    def trusted(self) -> str | None:
        """The column that marks the trusted rows, if a policy names one."""
        columns = sorted({each.column for spec in self.policies for each in spec.filters if each.column})
        if len(columns) > 1:
            raise UsageError(f"trusted= names the columns {columns[0]!r} and {columns[1]!r}. Compare one at a time.")
        return columns[0] if columns else None

    def on_swinging_log(self) -> "Request":
        """The default line-up gains a policy that swings do not fool."""
        return replace(self, policies=self.policies + parse_policies([] if self.options.policies else [FOR_SWINGS]))

    @property
    def bot_attacks(self) -> list[AttackSpec]:
        """The named attacks that bots can make, or promote if none was named."""
        named = self.attacks if self.options.attacks else [parse_attack("promote")]
        return [attack for attack in named if attack.name in BOT_ATTACKS and attack.timing == "burst"]

    def tries_bots(self, a_day: float | None) -> bool:
        """Without named bots or a budget, `fraud` and `pick` try the threats whenever the traffic a day is known."""
        is_asked = self.botnets or self.options.fake_share
        if is_asked and a_day is None:
            what = f"--bots {self.botnets[0].text} counts" if self.botnets else "--fake-share sizes bots by their"
            raise no_dates(f"{what} visits a day")
        by_default = self.command != "run" and not (self.options.budgets or self.brief)
        return bool(self.bot_attacks and a_day and (is_asked or by_default))

    def plan(self, rounds: int, *, live: bool) -> Plan:
        """Depends on the rounds and never on the line-up, so that adding a policy changes no other's numbers."""
        options = self.options
        runs = options.runs or (_FEWER_RUNS if self.brief or rounds > _LONG else _RUNS)
        twin_runs = min(runs, 2 if runs < 12 else 3)
        fewest, most = (8, 48) if rounds <= _LONG // 4 else (8 if rounds <= _LONG else 4, 12)
        twins = 0 if live else min(max(2 * runs // twin_runs, fewest), most)
        return Plan(runs, options.seed, twins, twin_runs, rows_a_day=options.traffic, given=self.given)


def paths_of(source: Any) -> list[str]:
    """The paths that a source names; none for a frame."""
    items = source if isinstance(source, list | tuple) else [source]
    return [os.fsdecode(item) for item in items if isinstance(item, str | os.PathLike)]


def header_of(command: str, source: Any, options: Options) -> Header:
    return Header(FORMAT, __version__, command, {"logs": paths_of(source), **options.record()})


def parse_request(command: Command, source: Any, options: Options) -> Request:
    line_up = [*LINE_UP, *(name for name, policy in POLICIES.items() if policy.needs_features and options.context)]
    if options.worst_case and command == "run":
        raise UsageError("--worst-case belongs to `replay fraud` and `replay pick`.")
    attacked = command != "run" or options.attacks or options.budgets
    attacks = dict.fromkeys(options.attacks or DEFAULT_ATTACKS[command]) if attacked else ()
    request = Request(
        header_of(command, source, options),
        options,
        parse_policies(options.policies or line_up),
        [parse_attack(text) for text in attacks],
        [parse_budget(text) for text in dict.fromkeys(options.budgets or DEFAULT_BUDGETS[command])],
        [parse_bots(text) for text in dict.fromkeys(options.bots)],
    )
    for attack in request.attacks if options.bots and options.attacks else ():
        if attack not in request.bot_attacks:
            raise UsageError(
                f"--bots cannot make the attack {attack.text}: they promote or suppress, from the start or from a "
                "fraction given as when=. Name one of those, or drop --bots and give a --budget."
            )
    return request
