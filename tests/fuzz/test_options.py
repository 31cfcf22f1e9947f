"""Whatever is typed for an option, it gives a value in range or a UsageError."""

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from replay.attacks import ATTACKS
from replay.attacks.bots import parse_bots
from replay.attacks.spec import parse_attack, parse_budget
from replay.errors import UsageError
from replay.options import Options, parse_rates
from replay.policies import POLICIES
from replay.policies.spec import parse_policies
from tests.adapters.test_properties import EFFORT

NUMBERS = ["0", "1", "3", "0.5", "-1", "1e3", "1e400", "1e-400", "nan", "inf", "9" * 5000, "\u00b2", "\u0663", "1_0"]
MARKS = [*":=,/x%. dhmsw\n\0", "\ud800", ".py"]
noise = st.lists(st.sampled_from([*NUMBERS, *MARKS]), max_size=6).map("".join)
values = st.sampled_from([*NUMBERS, "steady", "best", "1h"]) | noise
fuzzed = settings(max_examples=100 * EFFORT)


def specs(names, keys):
    pairs = st.lists(st.builds("{}={}".format, st.sampled_from(keys), values), max_size=3).map(",".join)
    return st.builds("{}:{}".format, st.sampled_from(names), pairs | noise)


@fuzzed
@given(noise | st.one_of([specs([name], [*policy.params, "cap"]) for name, policy in POLICIES.items()]))
def test_policies(text):
    with suppress(UsageError):
        assert {spec.name for spec in parse_policies([text])} == {text.partition(":")[0]}


@fuzzed
@given(noise | specs(list(ATTACKS), ["target", "when", "other"]))
def test_attacks(text):
    with suppress(UsageError):
        assert 0 <= parse_attack(text).begin < 1


@fuzzed
@given(values | values.map("{}%".format))
def test_budgets(text):
    with suppress(UsageError):
        assert 0 <= parse_budget(text).rounds(1000) <= 10**15


@fuzzed
@given(noise | st.builds("{}x{}{}".format, values, values, st.just("") | values.map(":{}".format)))
def test_bots(text):
    with suppress(UsageError):
        net = parse_bots(text)
        assert net.bots >= 0 and net.visits > 0


@fuzzed
@given(st.lists(values | st.builds("{}x{}".format, values, values), max_size=3).map(",".join))
def test_live_rates(text):
    with suppress(UsageError):
        rates = parse_rates(text, "--live")
        assert 2 <= len(rates) <= 10_000 and all(0 <= rate <= 1 for rate in rates)


@fuzzed
@given(noise | st.builds("{}={}".format, noise, noise))
def test_where(text):
    with suppress(UsageError):
        [(column, value)] = Options.of({"where": [text]}).where
        assert column and f"{column}={value}" == text


@pytest.mark.parametrize("option", ["horizon", "update_every", "delay"])
@fuzzed
@given(values | st.builds("{}{}".format, values, st.sampled_from("smhdw")))
def test_durations(option, text):
    with suppress(UsageError):
        span = getattr(Options.of({option: text}), option)
        assert 0 <= span <= 1e13 if isinstance(span, int) else span.seconds > 0
