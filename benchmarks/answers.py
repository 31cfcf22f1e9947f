"""`pick` without the tables that only its details show, which take most of its time."""

from typing import Any

from replay.options import Options
from replay.records import stored
from replay.study import commands, shown


def pick(log: Any, **options: Any) -> dict[str, Any]:
    """The JSON, with the same figures as `replay.pick` gives, but for the other horizons and unquoted fraud."""
    return stored.to_json(commands.study("pick", log, Options.of(options), ask=shown.for_the_screen))
