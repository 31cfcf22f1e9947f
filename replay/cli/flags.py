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
        if command.__name__ in (option.commands or option.group.commands):
            parameters.append(_parameter(name, option))
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


class GroupedHelp(TyperCommand):
    """Plain help, with the options under their groups' headings."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], **{group.title: [] for group in HelpGroup}}
        for parameter in self.get_params(ctx):
            if line := parameter.get_help_record(ctx):
                other = "Arguments" if parameter.param_type_name == "argument" else "Options"
                groups.setdefault(getattr(parameter, "rich_help_panel", None) or other, []).append(line)
        for title, lines in groups.items():
            if lines:
                with formatter.section(title):
                    formatter.write_dl(lines)
