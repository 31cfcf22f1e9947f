"""What defines a policy."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from replay.kernels.jit import Kernel
from replay.kernels.protocol import PolicyState, State
from replay.params import ArmName, Number, Span

Values = dict[str, Any]

DELTA = Number("the chance that its confidence bounds fail", 0.05, most=1)
BASE_RATE = Number("the usual click rate", derived="the log's", most=1)


@dataclass(frozen=True)
class Setting:
    """What a deployer knows before the first round."""

    arms: Sequence[str]
    rounds: int
    base_rate: float
    features: int = 0
    explain: bool = False
    rounds_a_day: float | None = None
    """What turns a duration into rounds. None where the traffic has no clock."""


@dataclass(frozen=True)
class Policy:
    name: str
    origin: Literal["paper", "adaptation", "successor", "baseline", "contextual", "yours"]
    summary: str
    state: type[PolicyState] | State
    start: Callable[..., Values]
    """`start(setting, **params)` gives the first values of the state. Arrays left out hold a 0 for each arm."""
    choose: Kernel
    update: Kernel | None = None
    regroup: Kernel | None = None
    params: Mapping[str, Number | Span | ArmName] = field(default_factory=dict)
    contextual: bool = False
    warm_up: Callable[..., float] | None = None
    """`warm_up(rates, setting, **params)`: the rounds of uniform play before it first favours an arm."""
    with_params: "Policy | None" = None
    """Plays in its place once any parameter is set, so that the plain form stays fast."""

    @property
    def learns(self) -> bool:
        return self.update is not None


Rates = NDArray[np.float64]
