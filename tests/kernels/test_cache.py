"""The cache of compiled kernels."""

import os
import subprocess
import sys
from types import ModuleType

import numpy as np
import pytest

from replay.kernels import ahead, cache, machine
from replay.kernels.jit import Kernel, helper
from replay.kernels.structs import FLOAT, INT, Struct, Structs
from replay.policies import ucb1


@pytest.fixture(autouse=True)
def compiled(tmp_path, monkeypatch):
    """An empty cache, and a list that grows with each kernel compiled."""
    found, assemble = [], machine.assemble
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(machine, "assemble", lambda sources: found.append(1) or assemble(sources))
    return found


def double():
    return Kernel(lambda x: 2 * x, INT(INT))


def test_a_kernel_is_compiled_once(compiled):
    assert (double()(4), double()(5), len(compiled)) == (8, 10, 1)


DAMAGE = {
    "empty": lambda data: b"",
    "cut": lambda data: data[:-9],
    "zeros": lambda data: bytes(len(data)),
    "one bit": lambda data: data[:100] + bytes([data[100] ^ 1]) + data[101:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_rebuilt(compiled, damage):
    double()(1)
    (path,) = cache.folder().iterdir()
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert (double()(4), double()(5), len(compiled)) == (8, 10, 2)


def test_another_kernels_file_is_not_run():
    double()(1)
    (path,) = cache.folder().iterdir()
    Kernel(lambda x: 3 * x, INT(INT))(1)
    (other,) = set(cache.folder().iterdir()) - {path}
    other.replace(path)
    assert double()(4) == 8


def test_an_unwritable_folder_is_named_and_no_other_is_used(compiled, tmp_path, caplog):
    (tmp_path / "cache").write_text("a file is in the way, even for root")
    (tmp_path / "mine.py").write_text(source := "def triple(x): return 3 * x")
    exec(compile(source, tmp_path / "mine.py", "exec"), names := {"__name__": "mine"})
    with caplog.at_level("INFO", "replay"):
        assert [Kernel(names["triple"], INT(INT))(2) for _ in range(2)] == [6, 6]
    assert len(compiled) == 2
    assert f"Cannot write to {tmp_path}" in caplog.text
    assert sorted(os.listdir(tmp_path)) == ["cache", "mine.py"]


def test_another_process_compiles_ahead_only_what_is_missing(compiled, monkeypatch):
    def fresh():
        return Kernel(ucb1.update._function, ucb1.update._signature)

    children, start = [], ahead._start
    monkeypatch.setattr(ahead, "_start", lambda names: children.append(start(names)) or children[-1])
    with ahead.compiling([fresh()]):
        assert children[0].wait() == 0
    ahead._asked.clear()
    with ahead.compiling([fresh()]):
        assert fresh().address
    assert (len(children), compiled) == (1, [])


def module(source, **names):
    made = ModuleType("elsewhere")
    vars(made).update(names, helper=helper, np=np)
    exec(source, vars(made))
    return made


@pytest.mark.parametrize(
    ("source", "use"),
    [
        ("@helper\ndef f(x): return x + {}", "f(x)"),
        ("@helper\ndef g(x): return x + {}\n@helper\ndef f(x): return g(x)", "other.f(x)"),
        ("K = {}\n@helper\ndef f(x): return x + K", "f(x)"),
        ("f = {}", "x + other.f"),
        ("f = np.array([0] * 2000 + [{}] + [0] * 2000)", "x + f[2000]"),
        ("f = (lambda k: helper(lambda x: x + k))({})", "f(x)"),
    ],
    ids=["helper", "helper's helper", "helper's constant", "module's constant", "array", "closure"],
)
def test_a_change_in_another_module_is_noticed(source, use):
    for added in (1, 2):
        other = module(source.format(added))
        assert Kernel(module(f"def k(x): return {use}", other=other, f=other.f).k, INT(INT))(10) == 10 + added


def test_a_change_of_layout_or_of_processor_is_noticed(compiled, monkeypatch):
    def read(struct):
        state = Structs(struct, {"a": 1, "b": 2})
        return Kernel(lambda s: s.a, FLOAT(struct.type))(state.address())

    assert read(Struct(a=FLOAT, b=FLOAT)) == read(Struct(b=FLOAT, a=FLOAT)) == 1
    monkeypatch.setattr(cache, "processor", lambda: ("another",))
    assert (read(Struct(a=FLOAT, b=FLOAT)), len(compiled)) == (1, 3)


def test_a_cold_and_a_warm_cache_give_the_same_numbers_and_the_warm_one_needs_no_numba():
    script = """
import sys, replay
result = replay.run(live="0.02,0.03,0.04x6,0.05", rounds=30_000, runs=8, policies=["tsallis-inf"]).to_dict()
print("numba" in sys.modules, result["results"])
"""
    cold, warm = (subprocess.check_output([sys.executable, "-c", script], text=True).split(" ", 1) for _ in range(2))
    assert (cold[0], warm[0]) == ("True", "False")
    assert cold[1] == warm[1]
