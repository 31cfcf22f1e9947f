"""What all records share."""

from msgspec import Struct


class Record(Struct, frozen=True):
    """A number that is not known is None."""


class Range(Record, frozen=True):
    """An estimate and its 95% interval."""

    mean: float | None = None
    low: float | None = None
    high: float | None = None

    @property
    def value(self) -> float:
        """The estimate, or 0 where there is none: for sorting and summing."""
        return self.mean or 0.0
