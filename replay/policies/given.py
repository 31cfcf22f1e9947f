"""A fixed policy that was scored elsewhere, with its choice for each row in a column of the log.

A row becomes a round with probability c pi / p, where pi is the policy's chance of the logged arm. The engine draws
that coin itself, so `choose` only confirms the arm.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from replay.errors import UsageError
from replay.kernels.jit import kernel
from replay.kernels.protocol import PolicyState
from replay.params import ArmName
from replay.policies.base import PerRound, Policy


@dataclass(frozen=True)
class ColumnName(ArmName):
    required = False
    derived = "none; give one of the two"  # type: ignore[assignment]


@kernel
def choose(s: PolicyState) -> int:
    return int(s.shown)


def column_of(values: Mapping[str, str | None]) -> tuple[str, str]:
    """The parameter that was given, and the column that it names."""
    named = [(kind, column) for kind in GIVEN.params if (column := values.get(kind))]
    if len(named) != 1:
        raise UsageError("given needs one column. Write it as given:probability=COLUMN or given:arm=COLUMN.")
    return named[0]


GIVEN = Policy(
    "given",
    "contextual",
    "A fixed policy that you scored elsewhere.",
    None,
    PerRound(choose=choose),
    params={
        "probability": ColumnName("the column of its chance of the logged arm"),
        "arm": ColumnName("the column of the arm that it would have shown"),
    },
    contextual=True,
)
