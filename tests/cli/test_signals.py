"""Ctrl-C and SIGTERM. Each test sends its signal from a known place, or on a known event, and never after a delay."""

import os
import pty
import signal
import subprocess
import sys
import threading
from contextlib import suppress

import numba
import pytest

import replay
from replay import stopping
from replay.kernels.jit import kernel
from replay.policies import callbacks, custom
from tests.support import COMMAND

BOTH = pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM], ids=lambda stop: stop.name)
LIVE = {"live": "0.1,0.2", "rounds": 50, "runs": 1, "jobs": 1}
POLICY = """
import signal, sys, threading, time

def reach(place):
    if place == "{place}":
        try:
            signal.pthread_kill(threading.get_ident(), {stop})  # with two jobs, not the main thread
            while not sys.modules["replay.stopping"].caught:
                time.sleep(0.01)
        except {swallows}:
            pass

reach("load")

class Mine:
    def __init__(self, n_arms, rng):
        reach("init")
    def choose(self):
        reach("choose")
        return 0
    def update(self, arm, reward):
        pass
"""


@pytest.fixture(autouse=True)
def ctrl_c_works():
    """A shell starts its background jobs with SIGINT ignored, and children inherit that."""
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, usual)


class Quiet:
    def __init__(self, n_arms, rng):
        pass

    def choose(self):
        return 0

    def update(self, arm, reward):
        pass


@pytest.mark.parametrize(
    ("stop", "place", "swallows", "jobs"),
    [
        (signal.SIGTERM, "load", "()", 1),
        (signal.SIGTERM, "init", "()", 1),
        (signal.SIGTERM, "choose", "()", 1),
        (signal.SIGINT, "choose", "BaseException", 1),
        (signal.SIGINT, "choose", "()", 2),
    ],
)
def test_a_signal_in_a_users_policy_stops_the_command_and_blames_no_one(tmp_path, stop, place, swallows, jobs):
    (tmp_path / "mine.py").write_text(POLICY.format(place=place, stop=int(stop), swallows=swallows))
    arguments = f"run --live 0.1,0.2 --rounds 1e9 --runs 1 -p mine.py:Mine --jobs {jobs} --out result.json"
    done = subprocess.run([*COMMAND, *arguments.split()], cwd=tmp_path, capture_output=True, timeout=300)
    assert (done.returncode, done.stdout, done.stderr.strip()) == (128 + stop, b"", b"")
    assert not (tmp_path / "result.json").exists()


@pytest.mark.parametrize("step", range(45))
def test_ctrl_c_at_any_line_of_the_callbacks_reaches_the_caller(step):
    """The tracer does what the interpreter does with a signal: it calls the handler between two lines."""
    steps = []

    def trace(frame, _event, _argument):
        if frame.f_code.co_filename not in (callbacks.__file__, custom.__file__) or not (
            steps or frame.f_code.co_name == "call"
        ):
            return None
        steps.append(frame.f_lineno)
        if len(steps) == step + 1:
            signal.getsignal(signal.SIGINT)(signal.SIGINT, frame)
        return trace

    usual = sys.gettrace()
    sys.settrace(trace)
    try:
        with pytest.raises(KeyboardInterrupt):
            replay.run(policies=[Quiet], **LIVE)
    finally:
        sys.settrace(usual)
    assert len(steps) < step + 40


def test_a_run_after_an_interrupted_one_is_whole_and_the_handlers_are_back():
    class Stops(Quiet):
        def choose(self):
            signal.raise_signal(signal.SIGINT)

    before, hook = replay.run(policies=[Quiet], **LIVE).to_dict(), sys.unraisablehook
    with pytest.raises(KeyboardInterrupt):
        replay.run(policies=[Stops], **LIVE)
    assert (signal.getsignal(signal.SIGINT), sys.unraisablehook) == (signal.default_int_handler, hook)
    assert replay.run(policies=[Quiet], **LIVE).to_dict() == before


def test_ctrl_c_while_a_thread_starts_leaves_no_thread_playing(monkeypatch):
    started = []

    def start(thread, usual=threading.Thread.start):
        usual(thread)
        started.append(thread)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(threading.Thread, "start", start)
    with pytest.raises(KeyboardInterrupt):
        replay.run(policies=[Quiet], **LIVE | {"rounds": 10**6, "jobs": 2})
    assert [thread.is_alive() for thread in started] == [False]


def test_a_programs_own_handler_may_let_the_work_go_on():
    class Signals(Quiet):
        def update(self, arm, reward):
            signal.raise_signal(signal.SIGINT)

    heard = []
    signal.signal(signal.SIGINT, lambda *_: heard.append(1))
    assert replay.run(policies=[Signals], **LIVE).to_dict()["rounds"] == len(heard) == 50


def test_ctrl_c_while_compiling_takes_effect_after_that_kernel(tmp_path, monkeypatch):
    def interrupted(*arguments, usual=numba.cfunc, **options):
        signal.raise_signal(signal.SIGINT)
        return usual(*arguments, **options)

    @kernel
    def double(x: int) -> int:
        return 2 * x

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba, "cfunc", interrupted)
    with pytest.raises(KeyboardInterrupt):
        double(1)
    assert double(21) == 42


def test_a_finaliser_does_not_swallow_ctrl_c(capsys):
    class Finalised:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt), stopping.watching():
        Finalised()
    assert capsys.readouterr().err == ""


def test_one_ctrl_c_that_a_library_has_answered_does_not_cut_the_cleaning_short():
    cleaned = []
    with pytest.raises(KeyboardInterrupt), stopping.watching():
        try:
            raise KeyboardInterrupt
        finally:
            signal.raise_signal(signal.SIGINT)
            cleaned.append(True)
    assert cleaned


@BOTH
def test_an_interrupted_write_leaves_the_old_file_and_no_other(tmp_path, stop):
    script = f"""
import signal
from replay import cli, simulate

def frames(self, usual=simulate.Synthetic.frames):
    for frame in usual(self):
        yield frame
        signal.raise_signal({int(stop)})

simulate.Synthetic.frames = frames
cli.main()
"""
    (tmp_path / "log.csv").write_text("old")
    arguments = ["simulate", "-o", tmp_path / "log.csv", "--rows", "1000"]
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True)
    assert (done.returncode, done.stderr.strip()) == (128 + stop, b"")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_long_work_shows_a_bar_on_a_terminal_and_stops_on_ctrl_c(tmp_path):
    screen, terminal = pty.openpty()
    arguments = ["run", "--live", "0.1,0.2", "--rounds", "1e11", "-p", "ucb1", "--out", tmp_path / "result.json"]
    working = subprocess.Popen(
        [*COMMAND, *arguments], stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    )
    os.close(terminal)
    try:
        drawn = b""
        while b"Playing" not in drawn:
            drawn += (more := os.read(screen, 4096))
            assert more
        working.send_signal(signal.SIGINT)
        with suppress(OSError):  # a terminal that nobody reads would block the command
            while os.read(screen, 4096):
                pass
        assert working.communicate()[0] == b""
    finally:
        working.kill()
        os.close(screen)
    assert working.returncode == 130
    assert list(tmp_path.iterdir()) == []
