"""What a newcomer meets first: each command's help, and the commands in Python."""

import pytest
import typer

import replay
from replay.cli import app
from tests.support import make_log

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_help_opens_with_an_example_of_options_that_exist(cli, name):
    text = cli(name, "--help").out
    (example,) = [line.split() for line in text.splitlines()[:9] if line.startswith(f"  replay {name}")]
    known = {flag for parameter in COMMANDS[name].params for flag in parameter.opts}
    assert {word for word in example if word[0] == "-"} <= known
    assert ("Most often needed:" in text) == bool(known)


def test_python_inspects_a_frame():
    result = replay.inspect(make_log([0.1, 0.2], 2000))
    assert result.to_dict()["inspection"]["replayable"]
    assert result.to_polars()["rows"].sum() == 2000


@pytest.mark.parametrize("value", ["0", "-1", "EUR", "0,40EUR", "nan", "1..2"])
def test_a_click_value_that_is_no_amount_is_refused(cli, small_log, value):
    cli("pick", small_log, f"--click-value={value}").refused("--click-value", "0.40EUR")
