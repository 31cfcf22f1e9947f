"""A log's rows, dealt into parts by user, so that one part's users at a time fit in memory.

A short log is one part. A long one goes through a temporary file, at 16 bytes a row, or 24 if propensities vary.
"""

import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adapters import Batch
from adapters.columns.users import mixed
from adapters.sources.scratch import temporary_disk
from adapters.spool import close_quietly
from replay.kernels.jit import helper, kernel
from replay.kernels.structs import FLOAT, FLOATS, FLOATS32, INT, INTS, INTS16, KEY, KEYS, Fields, Struct, Structs, void
from replay.summary.scan import PERIODS, real_rewards

Keys = NDArray[np.uint64]

BUCKETS = 256
BUCKET_SHIFT = np.uint64(56)
"""A user's bucket is the top byte of the key."""
_ONE_PART = 1 << 19
"""The most rows that are held in memory."""
_STRETCHES = 64 * PERIODS

_DEAL = Struct(
    key=KEYS,
    arm=INTS16,
    reward=FLOATS32,
    propensity=FLOATS,
    varied=INT,
    first=INT,
    part_mask=KEY,
    next_place=INTS,  # by part
    records=KEYS,  # two words a row: the key, and what `_pack` makes of the rest
    dealt_propensity=FLOATS,
    previous_key=KEY,
    previous_arm=INT,
    previous_reward=FLOAT,
    pairs=INT,
    arm_changes=INT,
    rises=INT,
    falls=INT,
)


def unit_keys(user: Keys, first: int) -> Keys:
    """The keys of a batch that starts at row `first`, with one of its own for each blank."""
    if user.all():
        return user
    keys, blank = user.copy(), np.flatnonzero(user == 0)
    keys[blank] = mixed(~(blank + first)) ^ np.uint64(0x5555555555555554)
    return keys


@helper
def _pack(reward: float, arm: int, stretch: int) -> np.uint64:
    return np.uint64(np.float32(reward).view(np.uint32)) << np.uint64(32) | np.uint64(arm << 16 | stretch)


@helper
def unpack(word: np.uint64) -> tuple[float, int, int]:
    """A row's reward, arm and stretch."""
    reward = np.uint32(word >> np.uint64(32)).view(np.float32)
    return np.float64(reward), np.int64(word >> np.uint64(16) & np.uint64(0xFFFF)), np.int64(word & np.uint64(0xFFFF))  # type: ignore[return-value]


def stretch_starts() -> NDArray[np.int64]:
    """The first row of each stretch. A row's stretch is its number cut to its leading bits, which is enough to tell its
    period however long the log turns out to be."""
    shift, leading = np.divmod(np.arange(_STRETCHES), PERIODS)
    return np.asarray(leading << np.minimum(shift, 56))


@kernel(void(_DEAL.type, INT))
def _deal(s: Fields, rows: int) -> None:
    """A stable counting sort by part, which leaves each part's end in `next_place`."""
    keys, arms, rewards, place, records, mask = s.key, s.arm, s.reward, s.next_place, s.records, s.part_mask
    key, arm, reward = s.previous_key, s.previous_arm, s.previous_reward
    for i in range(rows):
        place[keys[i] >> BUCKET_SHIFT & mask] += 1
        if keys[i] == key:
            s.pairs += 1
            s.arm_changes += arms[i] != arm
            s.rises += rewards[i] > reward
            s.falls += rewards[i] < reward
        key, arm, reward = keys[i], arms[i], rewards[i]
    s.previous_key, s.previous_arm, s.previous_reward = key, arm, reward
    start, shift, first, varied = 0, 0, s.first, s.varied
    for part in range(BUCKETS):
        start, place[part] = start + place[part], start
    for i in range(rows):
        while (first + i) >> shift >= PERIODS:
            shift += 1
        part = keys[i] >> BUCKET_SHIFT & mask
        at = place[part]
        place[part] = at + 1
        records[2 * at] = keys[i]
        records[2 * at + 1] = _pack(rewards[i], arms[i], shift * PERIODS + ((first + i) >> shift))
        if varied:
            s.dealt_propensity[at] = s.propensity[i]


@dataclass(frozen=True)
class Neighbours:
    """The pairs of consecutive rows that have one user, and what changes within them."""

    pairs: int = 0
    arm_changes: int = 0
    rises: int = 0
    falls: int = 0


@dataclass(frozen=True)
class Piece:
    """Some of a part's rows, in their order. The arrays last until the next piece is read."""

    records: Keys
    propensity: NDArray[np.float64] | None
    """None if all the log's rows have one propensity."""


@dataclass(frozen=True)
class _Written:
    """One batch in the file."""

    offset: int
    edges: NDArray[np.int64]
    varied: bool


class Partition:
    def __init__(self) -> None:
        self._state = Structs(_DEAL, {})
        self._file: Any = None
        self._held: list[Batch] = []
        self._written: list[_Written] = []
        self._rows = self._dealt = 0
        self._records = np.empty((0, 2), np.uint64)
        self.usual_propensity = 1.0
        """That of the first row."""

    def add(self, batch: Batch) -> None:
        assert batch.user is not None
        if not self._rows and batch.propensity is not None:
            self.usual_propensity = float(batch.propensity[0])
        self._held.append(Batch(batch.arm, real_rewards(batch), batch.propensity, user=batch.user))
        self._rows += len(batch.arm)
        if self._rows > _ONE_PART and self._rows - self._dealt >= _ONE_PART // 2:
            self._write()

    def _deal_held(self, parts: int) -> tuple[Piece, NDArray[np.int64]]:
        def joined(name: str) -> Any:
            columns = [getattr(batch, name) for batch in self._held]
            return columns[0] if len(columns) == 1 or columns[0] is None else np.concatenate(columns)

        state, rows, propensity = self._state, self._rows - self._dealt, joined("propensity")
        varied = propensity is not None and bool(np.any(propensity != self.usual_propensity))
        if len(self._records) < rows:
            self._records = np.empty((rows, 2), np.uint64)
        state["key"] = unit_keys(joined("user"), self._dealt)
        state["arm"], state["reward"], state["records"] = joined("arm"), joined("reward"), self._records.ravel()
        state["first"], state["varied"], state["part_mask"] = self._dealt, varied, parts - 1
        state["next_place"] = np.zeros(BUCKETS, np.int64)
        if varied:
            state["propensity"], state["dealt_propensity"] = propensity, np.empty(rows)
        _deal(state.address(), rows)
        self._held, self._dealt = [], self._rows
        piece = Piece(self._records[:rows], state["dealt_propensity"] if varied else None)
        return piece, np.append(0, state["next_place"])

    def _write(self) -> None:
        piece, edges = self._deal_held(BUCKETS)
        with temporary_disk():
            if self._file is None:
                self._file = tempfile.TemporaryFile(prefix="replay-")  # noqa: SIM115
                weakref.finalize(self, close_quietly, self._file)
            self._written.append(_Written(self._file.tell(), edges, piece.propensity is not None))
            self._file.write(piece.records.data)
            if piece.propensity is not None:
                self._file.write(piece.propensity.data)
            self._file.flush()

    def finish(self) -> Neighbours:
        """After the last batch."""
        if self._rows > _ONE_PART and self._held:
            self._write()
        elif self._held:
            self._whole = self._deal_held(1)[0]
        return Neighbours(*(int(self._state[name][0]) for name in ("pairs", "arm_changes", "rises", "falls")))

    def _read(self, into: NDArray[Any], offset: int) -> None:
        self._file.raw.seek(offset)
        self._file.raw.readinto(into.data)

    def _pieces(self, part: int) -> Iterator[Piece]:
        records, filled = self._records, 0
        propensity = np.empty(len(records)) if any(batch.varied for batch in self._written) else None

        def piece() -> Piece:
            return Piece(records[:filled], None if propensity is None else propensity[:filled])

        with temporary_disk():
            for batch in self._written:
                start, end = batch.edges[part : part + 2].tolist()
                if filled + end - start > len(records):
                    yield piece()
                    filled = 0
                room = slice(filled, filled + end - start)
                self._read(records[room].ravel(), batch.offset + 16 * start)
                if propensity is not None and batch.varied:
                    self._read(propensity[room], batch.offset + 16 * int(batch.edges[-1]) + 8 * start)
                elif propensity is not None:
                    propensity[room] = self.usual_propensity
                filled = room.stop
        yield piece()

    def parts(self) -> Iterator[Iterator[Piece]]:
        """Each holds all the rows of its users."""
        return map(self._pieces, range(BUCKETS)) if self._written else iter([iter([self._whole])])

    def close(self) -> None:
        if self._file:
            close_quietly(self._file)
