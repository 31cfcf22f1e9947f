"""What kernels may call: helpers written in Python, and intrinsics that emit LLVM instructions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from replay.kernels.kinds import Signature

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class Helper:
    function: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        """Outside a kernel it is plain Python."""
        return self.function(*arguments)


@dataclass(frozen=True)
class Intrinsic:
    emit: Callable[..., Any]
    signature: Signature | Callable[..., Signature]
    """Or a function from the arguments' kinds to one."""


def helper(function: F) -> F:
    """Make a function callable from kernels, by position. It is compiled into them, and may not allocate or raise."""
    return cast(F, Helper(function))


def intrinsic(signature: Signature | Callable[..., Signature]) -> Callable[[Callable[..., Any]], Any]:
    """Decorates `emit(builder, *arguments)`, which takes and gives llvmlite's values."""
    return lambda emit: Intrinsic(emit, signature)
