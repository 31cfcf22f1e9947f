import gc
import signal
import sys

import pytest
from hypothesis import HealthCheck, settings

from replay import cli as command_line
from tests.support import Call, make_log

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The modules and the tests last for the whole run, so the garbage collector need not keep looking them over."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_make_parametrize_id(val, argname):
    """Gzip and zip data hold the time. In a test's name, that would make the workers disagree on what to run."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture
def cli(capsys, monkeypatch):
    """The command line, in this process."""
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["replay", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            command_line.main()
        return Call(stop.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def small_log(tmp_path):
    make_log([0.1, 0.2, 0.4], 6000, names=["a", "b", "c"]).write_csv(tmp_path / "small.csv")
    return tmp_path / "small.csv"
