"""The command line's flags, made from the declarations of the options."""

import inspect
from collections.abc import Callable
from enum import StrEnum
from typing import Annotated, Any, TypeVar, get_args, get_origin, get_type_hints

import typer
from typer.core import TyperCommand

from adapters.declare import HelpGroup, Option
from replay.options import OPTIONS, Options

F = TypeVar("F", bound=Callable[..., None])

Logs = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="LOG", help="Files, folders, globs, s3:// URLs, or - for standard input.", show_default=False
    ),
]


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


_OPTIONS = OPTIONS | {"format": Option(HelpGroup.OUTPUT, "What to print. Default: table.", "table|json|csv")}
_TYPES = get_type_hints(Options) | {"format": Format}


def whole(text: str) -> int:
    """An integer, which may be written 1e6 or 1_000_000."""
    try:
        return int(text)
    except ValueError:
        if not float(text).is_integer():
            raise
        return int(float(text))


def _typed_as(hint: Any) -> Any:
    """What Typer is to parse. Anything that it does not know reaches the option's check as text."""
    if get_origin(hint) is tuple and ... in get_args(hint):
        return list[str]
    known = (bool, int, float, tuple[float, float], Format)
    return next((kind for kind in known if hint in (kind, kind | None)), str)


def _parameter(name: str, option: Option) -> inspect.Parameter:
    kind = _typed_as(_TYPES[name])
    flag = typer.Option(
        *(option.spelled or [option.flag(name)]),
        help=option.help,
        metavar=option.metavar,
        parser=whole if kind is int else None,
        show_default=False,
        rich_help_panel=option.group.title,
    )
    annotation: Any = Annotated[kind if kind is bool else kind | None, flag]
    default = False if kind is bool else None
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def with_options(command: F) -> F:
    """Give a command, in place of its `**given`, the options that are declared for its name."""
    parameters = [p for p in inspect.signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]
    for name, option in _OPTIONS.items():
        if option.is_for(command.__name__):
            parameters.append(_parameter(name, option))
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


_FIRST = "Most often needed"
_STARTERS = {
    "pick": ("clicks.csv --horizon 30d --update-every 1d", "horizon update_every traffic arm reward details out"),
    "fraud": ("clicks.csv --horizon 30d --update-every 1d", "horizon update_every traffic policies details out"),
    "run": ("clicks.csv -p thompson -p barbar --attack promote --budget 1%", "policies attacks budgets arm reward out"),
    "allocate": ("clicks.csv -p thompson --update-every 1d", "policies update_every offer arm reward format"),
    "inspect": ("clicks.csv --arm variant --reward converted", "arm reward propensity time user"),
    "ingest": ("'exports/*.csv.gz' -o clicks.parquet", "out arm reward propensity time user"),
    "report": ("result.json -o report.html", "details out"),
    "simulate": ("-o clicks.csv --rates 0.02,0.03,0.05 --days 14", "out rates rows days users"),
    "policies": ("", ""),
    "attacks": ("", ""),
}
"""Each command's example, and the options that its help lists first."""


class GroupedHelp(TyperCommand):
    """Plain help: an example, the options that most people need, then the others under their groups' headings."""

    def format_help_text(self, ctx: Any, formatter: Any) -> None:
        super().format_help_text(ctx, formatter)
        with formatter.section("Example"):
            formatter.write(f"  replay {self.name} {_STARTERS[str(self.name)][0]}".rstrip() + "\n")

    def format_options(self, ctx: Any, formatter: Any) -> None:
        first = _STARTERS[str(self.name)][1].split()
        titles = ["Arguments", _FIRST, *(group.title for group in HelpGroup)]
        groups: dict[str, list[tuple[str, str]]] = {title: [] for title in titles}
        places = {name: place for place, name in enumerate(first)}
        for parameter in sorted(self.get_params(ctx), key=lambda p: places.get(str(p.name), len(first))):
            if line := parameter.get_help_record(ctx):
                other = "Arguments" if parameter.param_type_name == "argument" else "Options"
                title = _FIRST if parameter.name in first else getattr(parameter, "rich_help_panel", None) or other
                groups.setdefault(title, []).append(line)
        for title, lines in groups.items():
            if lines:
                with formatter.section(title):
                    formatter.write_dl(lines)
