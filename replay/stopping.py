"""Ctrl-C and SIGTERM that cannot get lost.

Python delivers a signal as an exception at whatever line is running, and a callback from C, a finaliser or a user's
`except:` swallows it. While `watching`, that exception is also kept: `check` raises it again, and so does the end of
the block, in place of any result or other error.
"""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from types import CodeType, FrameType
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

_SPELL = 0.1
caught: list[BaseException] = []
"""What the signal handlers have raised. Not empty means: stop."""
_callbacks: set[CodeType] = set()
_watching, _holding = False, False


def check() -> None:
    if caught:
        raise caught[0]


def result_of(task: Future[T]) -> T:
    """Wait in short spells: a signal that lands on another thread does not wake this one, which must handle it."""
    while not task.done():
        wait([task], _SPELL)
    return task.result()


def callback(function: F) -> F:
    """Mark a function that C calls. No signal is raised in its own lines, only in what it calls: it must catch that."""
    _callbacks.add(function.__code__)
    return function


def _handle(usual: Callable[..., Any], number: int, frame: FrameType | None) -> None:
    leaving = not caught and isinstance(sys.exception(), KeyboardInterrupt)  # polars answers Ctrl-C before Python does
    while frame and frame.f_code is _handle.__code__:
        frame = frame.f_back
    try:
        usual(number, frame)
    except BaseException as error:
        caught.append(error)
        if not (leaving or _holding or (frame and frame.f_code in _callbacks)):
            raise


def _report_others(usual: Callable[[Any], Any], unraisable: Any) -> None:
    if not any(unraisable.exc_value is error for error in caught):
        usual(unraisable)


def _on_main_thread() -> bool:
    """No other runs signal handlers."""
    return threading.current_thread() is threading.main_thread()


@contextmanager
def watching() -> Iterator[None]:
    """The program's own handlers still decide what a signal means, and are back in place afterwards."""
    global _watching
    if _watching or not _on_main_thread():
        try:
            yield
        finally:
            check()
        return
    usual = {n: handler for n in (signal.SIGINT, signal.SIGTERM) if callable(handler := signal.getsignal(n))}
    hook = sys.unraisablehook
    try:
        _watching, sys.unraisablehook = True, partial(_report_others, hook)
        for number, handler in usual.items():
            signal.signal(number, partial(_handle, handler))
        yield
    finally:
        _watching, sys.unraisablehook = False, hook
        try:
            for number, handler in usual.items():
                signal.signal(number, handler)
            check()
        finally:
            caught.clear()


@contextmanager
def held() -> Iterator[None]:
    """For short work that an exception must not cut in two: a signal takes effect when it ends."""
    global _holding
    if _holding or not _on_main_thread():
        yield
        return
    with watching():
        try:
            _holding = True
            yield
        finally:
            _holding = False


class ThreadPool(ThreadPoolExecutor):
    """A signal raised while the standard pool starts a thread makes it forget that thread, which then works on."""

    def submit(self, function: Callable[..., T], /, *arguments: Any, **keywords: Any) -> Future[T]:
        with held():
            return super().submit(function, *arguments, **keywords)
