"""Python methods that the compiled loop calls back, with the address of a run's state."""

import ctypes
from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from replay import stopping
from replay.kernels.jit import c_prototype
from replay.kernels.protocol import SIGNATURES
from replay.kernels.structs import Structs


class Callbacks:
    """For one group of runs. An exception cannot cross compiled code, so it is kept, and -1 stops the run."""

    def __init__(self, states: Structs) -> None:
        self._runs = {int(address): run for run, address in enumerate(states.addresses())}
        self.addresses: dict[str, int] = {}
        """Those of the methods that take the place of `choose`, `update` and `regroup`."""
        self._alive: list[Any] = []
        self._raised: BaseException | None = None

    def address_of(self, method: Callable[..., int | None], like: str) -> int:
        """`method(run, ...)` as a C function with the signature of `choose`, `update` or `regroup`."""

        @stopping.callback
        def call(address: int, *arguments: float) -> int:
            if self._raised is None and not stopping.caught:
                try:
                    return int(method(self._runs[address], *arguments) or 0)
                except BaseException as error:
                    self._raised = error
            return -1

        self._alive.append(function := c_prototype(SIGNATURES[like])(call))
        return ctypes.cast(function, ctypes.c_void_p).value or 0

    def raise_failure(self) -> None:
        if self._raised:
            raise self._raised

    def serve(self) -> None:
        """Do what the runs wait for. Here they wait only after a failure."""
        self.raise_failure()

    def update(self) -> None:
        """The log's clock has come to an update, for a policy that is played in batches."""

    def report(self) -> dict[str, NDArray[Any]]:
        """What the runs have to add to their tally."""
        return {}
