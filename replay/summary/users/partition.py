"""A log's rows, split into parts by user, so that one part's users at a time fit in memory.

A short log is one part. A long one goes through a temporary file, at 16 bytes a row, or 24 if propensities vary.
"""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from adapters.columns.users import mixed
from adapters.sources.scratch import ScratchBytes
from replay.kernels.jit import compiled
from replay.summary.parts import Accumulator, Part
from replay.summary.rows import Floats, Ints, Keys, Rows, read_only

BUCKETS = 256
BUCKET_SHIFT = np.uint64(56)
"""A user's bucket is the top byte of the key."""
COARSE_PERIODS = 32
_ONE_PART = 1 << 19
"""A log with fewer rows is held in memory."""
RECORD = np.dtype([("key", "u8"), ("reward", "f4"), ("arm", "u2"), ("stretch", "u2")])


def unit_keys(user: Keys, first: int) -> Keys:
    """The keys of a batch that starts at row `first`, with one of its own for each blank."""
    if user.all():
        return user
    keys, blank = user.copy(), np.flatnonzero(user == 0)
    keys[blank] = mixed(~(blank + first)) ^ np.uint64(0x5555555555555554)
    return keys


def stretch_starts() -> Ints:
    """The first row of each stretch. A row's stretch is its number cut to its leading bits, which is enough to tell its
    coarse period however long the log turns out to be."""
    shift, leading = np.divmod(np.arange(64 * COARSE_PERIODS), COARSE_PERIODS)
    return np.asarray(leading << np.minimum(shift, 56))


@compiled
def _sort_by_part(
    rows: Rows, keys: Keys, mask: np.uint64, edges: Ints, records: NDArray[Any], propensity: Floats
) -> None:
    """A stable counting sort, which leaves in `edges` where each part starts and where the last one ends."""
    for key in keys:
        edges[(key >> BUCKET_SHIFT & mask) + np.uint64(1)] += 1
    start, shift, arms, rewards, logged = 0, 0, rows.arm, rows.reward, rows.propensity
    for after in range(1, len(edges)):
        start, edges[after] = start + edges[after], start
    for i in range(len(keys)):
        while (rows.first + i) >> shift >= COARSE_PERIODS:
            shift += 1
        part = (keys[i] >> BUCKET_SHIFT & mask) + np.uint64(1)
        place = np.uint64(edges[part])
        edges[part] += 1
        record = records[place]
        record["key"], record["reward"], record["arm"] = keys[i], rewards[i], arms[i]
        record["stretch"] = shift * COARSE_PERIODS + ((rows.first + i) >> shift)
        if rows.varied:
            propensity[place] = logged[i]


class Piece(NamedTuple):
    """Some of a part's rows, in their order. The arrays last until the next piece is read."""

    records: NDArray[Any]
    propensity: Floats
    """One for each row, or one for all."""


class _Written(NamedTuple):
    """Consecutive rows in a file, sorted by part."""

    file: ScratchBytes
    offset: int
    edges: Ints
    propensity: float | None
    """None if the rows' propensities vary. They then follow the records."""


def _sorted(rows: Rows, user: Keys, parts: int) -> tuple[Piece, Ints]:
    """Sort the rows by their users' parts, and say where each part begins."""
    piece, edges = Piece(np.empty(len(user), RECORD), rows.propensity.copy()), np.zeros(parts + 1, np.int64)
    _sort_by_part(rows, read_only(unit_keys(user, rows.first)), np.uint64(parts - 1), edges, *piece)
    return piece, edges


class Partition(Accumulator):
    """Keeps a log's rows by user. With the role "source", sources take the place of users."""

    def __init__(self, role: Literal["user", "source"], file: ScratchBytes | None = None) -> None:
        self._role, self._file = role, file or ScratchBytes()
        self._held: tuple[Rows, Keys] | None = None
        self._written: list[_Written] = []

    def for_later_rows(self) -> "Partition":
        return Partition(self._role, self._file)

    def add(self, part: Part) -> None:
        if (keys := getattr(part.batch, self._role)) is not None:
            self._write()
            self._held = part.rows, keys
            if part.rows.end >= _ONE_PART:
                self._write()

    def merge(self, later: "Partition") -> None:
        self._write()
        later._write()
        self._written += later._written

    def _write(self) -> None:
        if self._held:
            piece, edges = _sorted(*self._held, BUCKETS)
            self._held, constant = None, float(piece.propensity[0]) if len(piece.propensity) == 1 else None
            self._written.append(_Written(self._file, self._file.append(*piece), edges, constant))

    def _pieces(self, buckets: range, room: Piece) -> Iterator[Piece]:
        (records, propensity), filled, varied = room, 0, len(room.propensity) > 1
        for file, offset, edges, constant in self._written:
            start, end = edges[[buckets.start, buckets.stop]].tolist()
            if filled + end - start > len(records):
                yield Piece(records[:filled], propensity[:filled])
                filled = 0
            into = slice(filled, filled := filled + end - start)
            file.read(records[into], offset + RECORD.itemsize * start)
            if constant is None:
                file.read(propensity[into], offset + RECORD.itemsize * int(edges[-1]) + 8 * start)
            elif varied:
                propensity[into] = constant
        yield Piece(records[:filled], propensity[:filled])

    def parts(self) -> Iterator[Iterator[Piece]]:
        """Each holds all the rows of its users. They can be read once, and the files are then closed."""
        if self._held and not self._written:
            piece, self._held = _sorted(*self._held, 1)[0], None
            yield iter([piece])
            return
        self._write()
        records = np.empty(max(int(each.edges[-1]) for each in self._written), RECORD)
        constants = {each.propensity for each in self._written}
        constant = constants.pop() if len(constants) == 1 else None
        room = Piece(records, np.empty(len(records)) if constant is None else np.array([constant]))
        # Each part has a fixed cost, so buckets are joined until a part has about an eighth of `_ONE_PART` rows.
        rows = sum(int(each.edges[-1]) for each in self._written)
        joined = max(BUCKETS * _ONE_PART // (8 * rows), 1)
        try:
            for first in range(0, BUCKETS, joined):
                yield self._pieces(range(BUCKETS)[first : first + joined], room)
        finally:
            for written in self._written:
                written.file.close()
