"""Logs with known truth, made without the code under test, and ways to call the product."""

import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from scipy.stats import binom

import replay

ROOT = Path(__file__).resolve().parent.parent
SAMPLES = ROOT / "sample_logs"
COMMAND = [sys.executable, "-m", "replay"]


def make_log(rates, rows, *, split=None, names=None, seed=0):
    rng, rates = np.random.default_rng(seed), np.array(rates)
    split = np.full(len(rates), 1 / len(rates)) if split is None else np.array(split)
    arm = rng.choice(len(rates), rows, p=split)
    labels = np.array(names or [str(index) for index in range(len(rates))], object)
    click = (rng.random(rows) < rates[arm]).astype(np.int8)
    return pl.DataFrame({"arm": labels[arm].tolist(), "click": click, "propensity": split[arm]})


def with_times(frame):
    return frame.with_columns(timestamp=1_700_000_000 + pl.int_range(len(frame)))


def entry(data, policy, attack=None, budget=None):
    (found,) = [
        result
        for result in data["results"]
        if (result["policy"], result["attack"]) == (policy, attack) and budget in (None, result["budget"])
    ]
    return found


def codes(data):
    return [warning["code"] for warning in data["warnings"]]


def message(data, code):
    return " ".join(warning["message"] for warning in data["warnings"] if warning["code"] == code)


def prose(data):
    """A result's screen with its lines joined."""
    return " ".join(repr(replay.Result(data)).split())


def holds(interval, truth):
    return interval["low"] <= truth <= interval["high"]


def standard_error(interval):
    return (interval["high"] - interval["low"]) / 4


def agree(one, other, sigmas=4):
    """Are two independent estimates equal within their noise?"""
    return abs(one["mean"] - other["mean"]) <= sigmas * np.hypot(standard_error(one), standard_error(other)) + 1e-9


@dataclass
class Call:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    @property
    def prose(self):
        """Standard output with its lines joined."""
        return " ".join(self.out.split())

    def refused(self, *words):
        assert (self.code, self.out) == (2, ""), self.err
        assert "Traceback" not in self.err
        for word in words:
            assert word in self.err, self.err


def process(*arguments, **settings):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=900, **settings)
    return Call(done.returncode, done.stdout, done.stderr)


def least_held(cases, shares=1):
    """The lowest share of so many independent cases that 95% intervals hold in, but for a chance of 1 in 20.

    Where the lowest of several such `shares` is tested, that chance is divided among them.
    """
    return binom.ppf(0.05 / shares, cases, 0.95) / cases


def as_saved_earlier(data):
    """A study's JSON without what earlier releases did not store, so that its answer is decided when it is opened."""
    verdict = {key: value for key, value in data["verdict"].items() if key not in ("answer", "action", "next_test")}
    return {key: value for key, value in data.items() if key != "too_few"} | {"verdict": verdict}
