"""The `replay` command: parse, call the library, hand the result to a report. Heavy imports wait for a command."""

import atexit
import ctypes
import gc
import io
import os
import signal
import sys
from collections.abc import Mapping
from types import FrameType
from typing import Annotated

import typer

from adapters.errors import LogError, OpenChoice, printable
from replay import stopping
from replay.cli import catalogue, logs, studies
from replay.cli.flags import GroupedHelp
from replay.errors import UsageError
from replay.options import flag
from replay.version import __version__

app = typer.Typer(
    help="Replay a click log against BARBAR and other bandit policies, with and without click fraud.",
    epilog="Start with: replay pick clicks.csv. No log yet? replay simulate -o clicks.csv",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *(studies.run, studies.fraud, studies.pick, studies.allocate, studies.report),
    *(logs.inspect, logs.ingest, logs.simulate, catalogue.policies, catalogue.attacks),
):
    app.command(cls=GroupedHelp)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"barbar-replay {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


def _terminate(number: int, _frame: FrameType | None) -> None:
    """Leave by way of the `finally` blocks, which remove temporary files."""
    raise SystemExit(128 + number)


def _keep_freed_memory() -> None:
    """glibc would hand each batch's arrays back to the system, and fault them in again for the next.

    What is kept lies in one arena, since an arena for each thread would keep that much each.
    """
    trim_threshold, mmap_threshold, arena_max = -1, -3, -8
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(mmap_threshold, 32 << 20)
        mallopt(trim_threshold, 64 << 20)
        mallopt(arena_max, 1)


def _keep_every_character() -> None:
    """Files and pipes get UTF-8 and plain newlines on every system. Windows would write its ANSI code page."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            if not stream.isatty():
                stream.reconfigure(encoding="utf-8", newline="\n")
            stream.reconfigure(errors="backslashreplace")


def _command_with(options: Mapping[str, str]) -> str:
    """The command that was typed, with these options too."""
    from replay.words import shell

    typed = sys.argv[1:]
    end = typed.index("--") if "--" in typed else len(typed)
    added = [word for name, value in options.items() for word in (flag(name), value)]
    return shell(["replay", *typed[:end], *added, *typed[end:]])


def main() -> None:
    signal.signal(signal.SIGTERM, _terminate)
    # Start-up makes many objects that live to the end, and only small matrices are ever multiplied.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    _keep_freed_memory()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _keep_every_character()
    try:
        with stopping.watching():
            app(windows_expand_args=False)  # a glob is ours to expand, and --where ad=* is not one
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except Exception as error:
        if os.environ.get("REPLAY_TRACEBACK"):
            raise
        expected = isinstance(error, LogError | UsageError | OSError | MemoryError)
        cause = "Out of memory. Lower --runs or --batch-rows." if isinstance(error, MemoryError) else str(error)
        if not expected:
            cause = f"a fault in barbar-replay ({type(error).__name__}: {error}). REPLAY_TRACEBACK=1 shows where."
        if isinstance(error, OpenChoice) and error.likeliest:
            cause += f"\nWith the likeliest choices, the command is:\n  {_command_with(error.likeliest)}"
        print("Error:", "\n".join(map(printable, cause.split("\n"))), file=sys.stderr)
        sys.exit(2 if expected else 1)
