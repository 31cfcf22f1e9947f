"""What a result says of a deployment beyond the replay's rounds."""

from replay.records.base import Record
from replay.records.entries import Score


class Projection(Record, frozen=True):
    model: str
    arms: list[str]
    rounds: int
    draws: int
    results: list[Score]
