"""The commands that compare policies, and the one that shows a saved result."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from adapters.errors import LogError
from replay import api
from replay.cli import output
from replay.cli.flags import Logs, with_options
from replay.errors import UsageError
from replay.options import Options
from replay.records import stored
from replay.report import KINDS, check_target, save


def perform(command: api.Command, logs: list[str] | None, given: dict[str, Any]) -> None:
    kind = given.pop("format")
    options = Options.of(given)
    is_for_people = kind in (None, "table") and all(
        KINDS.get(Path(out).suffix.lower()) == "html" for out in options.out
    )
    is_answer = command == "pick" and is_for_people and not api.wants_details(options)
    with ExitStack() as stack:
        progress = stack.enter_context(output.working())
        if command in ("run", "fraud") and kind in (None, "table"):
            progress = stack.enter_context(output.loading_charts(progress))
        if command in ("pick", "fraud") and logs and options.threads > 1:
            from replay.forecast import precompiling

            stack.enter_context(precompiling.beside())
        data = api.perform(command, logs or None, options, progress, whole=not is_answer)
    saved = [*options.out, *filter(None, [options.blocklist, (options.flagd or "").partition("=")[2]])]
    output.show(data, kind, saved, details=api.wants_details(options))


@with_options
def run(logs: Logs = None, **given: Any) -> None:
    """How many real clicks would each policy have earned?"""
    perform("run", logs, given)


@with_options
def fraud(logs: Logs = None, **given: Any) -> None:
    """What would click fraud do to each policy?"""
    perform("fraud", logs, given)


@with_options
def pick(logs: Logs = None, **given: Any) -> None:
    """What to do with these arms, and which policy to run next?"""
    perform("pick", logs, given)


@with_options
def allocate(logs: Logs = None, **given: Any) -> None:
    """From a live log, how should the next period's traffic be split?"""
    perform("allocate", logs, given)


@with_options
def report(
    saved: Annotated[Path, typer.Argument(metavar="RESULT", help="A .json file that --out wrote.")], **given: Any
) -> None:
    """Show a saved result again, in any format."""
    from replay.decision.earlier import upgraded

    data, outs = stored.load(saved), [Path(out) for out in given["out"] or ()]
    options = Options.of({"details": given["details"], "click_value": given["click_value"]})
    if options.click_value:
        data.header.options["click_value"] = options.click_value
    try:
        data = upgraded(data)
        for out in outs:
            check_target(out, [str(saved)])
        for out in outs:
            save(data, out, details=options.details)
        output.show(data, given["format"], outs, details=options.details)
    except (LogError, UsageError):
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RuntimeError, StopIteration) as error:
        raise UsageError(f"{saved} is damaged ({type(error).__name__}: {error}). Save the result again.") from error
