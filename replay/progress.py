"""How long work tells its caller where it stands."""

from collections.abc import Callable

Advance = Callable[[float], None]
"""Takes each amount of a stage as it is done."""
Progress = Callable[[str, float | None], Advance]
"""`progress(what, total)` starts a stage."""


def unwatched(_done: float) -> None:
    pass


def silent(_what: str, _total: float | None) -> Advance:
    return unwatched


def part_of(advance: Advance, parts: int) -> Advance:
    """For one of so many equal parts of a stage."""
    return lambda done: advance(done / parts)
