"""Results to standard output; progress and notes to standard error."""

import itertools
import logging
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress

from adapters.errors import printable
from replay import stopping
from replay.progress import Advance, Progress
from replay.records.findings import Allocated, Findings

_PATIENCE = 0.7
"""Seconds before a bar appears, so that quick work shows none."""


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


@contextmanager
def working() -> Iterator[Progress]:
    """A progress bar if standard error is a terminal. Whatever a user's policy prints meanwhile goes there too."""
    with redirect_stdout(sys.stderr):
        if not sys.stderr.isatty():
            yield lambda _what, _total: lambda _done: stopping.check()
            return
        from rich.console import Console
        from rich.progress import Progress as Bar

        bar = Bar(console=Console(stderr=True), transient=True)
        tasks = [bar.add_task("Starting", total=None)]

        def stage(what: str, total: float | None) -> Advance:
            bar.remove_task(tasks.pop())
            tasks.append(task := bar.add_task(what, total=total))

            def advance(done: float) -> None:
                stopping.check()
                if task in tasks:
                    bar.advance(task, done)

            return advance

        logger = logging.getLogger("replay")
        logger.setLevel(logging.INFO)
        logger.addHandler(_Notes())
        timer = threading.Timer(_PATIENCE, bar.start)
        timer.start()
        try:
            yield stage
        finally:
            timer.cancel()
            timer.join()
            if bar.live.is_started:
                bar.stop()


def _import_plotext() -> None:
    with suppress(Exception):  # drawing a chart imports it again, and reports the failure
        import plotext  # noqa: F401


@contextmanager
def loading_charts(progress: Progress) -> Iterator[Progress]:
    """The library that draws charts is slow to import, so another thread does that while the runs are played."""
    loader, stages = threading.Thread(target=_import_plotext, name="replay-charts"), itertools.count()

    def stage(what: str, total: float | None) -> Advance:
        if next(stages) == 1:  # the first stage reads the log, which keeps every core busy
            with stopping.held():
                loader.start()
        return progress(what, total)

    try:
        yield stage
    finally:
        if loader.is_alive():
            loader.join()


def write(text: str) -> None:
    stopping.check()
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python reports it again at exit
        if not isinstance(error, BrokenPipeError):
            raise


def note(text: str) -> None:
    print(printable(text), file=sys.stderr)


def show(data: Findings, kind: str | None, saved: Sequence[object] = (), *, details: bool = False) -> None:
    """CSV has no room for the warnings' words, and nobody reads a job's output, so those go to standard error."""
    from replay import report

    if kind in (None, "table"):
        from replay.report import terminal

        write(terminal.to_text(data, terminal.stdout_console(), details=details))
    else:
        write(report.render(data, str(kind)))
    is_job = isinstance(data, Allocated) and not (kind in (None, "table") and sys.stdout.isatty())
    for warning in data.warnings if kind == "csv" or is_job else ():
        note(f"Warning: {warning.message}")
    for path in saved:
        note(f"Saved {path}")
