"""One part's rows, summed by user and by cell (a user and an arm), and the sums over all parts that those feed.

A cell's *influence* is how far its arm's rate falls if the user is left out: (WR - rate W) / (arm's W - W), with W the
cell's sum of weights and WR that of weighted rewards.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from replay.kernels.jit import helper, kernel
from replay.kernels.structs import (
    FLOAT,
    FLOATS,
    INT,
    INTS,
    KEY,
    KEYS,
    Fields,
    Float,
    Floats,
    Int,
    Ints,
    Struct,
    Structs,
    void,
)
from replay.profile.users.partition import BUCKET_SHIFT, BUCKETS, Piece, unpack

Table = NDArray[np.void]

FULL_SAY = 10
"""In the capped sums, a user with more rows than this counts as if there were only so many."""
_ROWS_A_CALL = 1 << 15
_SLOT_SHIFT, _ARM_STEP = np.uint64(20), 0x9E3779B1

USER = Struct(
    key=KEY,
    rows=INT,
    last_cell=INT,
    hits=INT,  # rows with a reward above the log's mean: for clicks, the clicks
    reward=FLOAT,
    influence=FLOAT,  # on the mean of the arms' rates, weighted by `Arms.say`
    for_leader=FLOAT,  # influence on the leading arm ...
    against_rival=FLOAT,  # ... and the most that the user holds down one of its rivals
)
CELL = Struct(user=INT, arm=INT, rows=INT, hits=INT, reward=FLOAT, weight=FLOAT, weighted_reward=FLOAT)
OTHER, LEADER, RIVAL = range(3)


@dataclass(frozen=True)
class Arms:
    """What is known before users are summed. Arrays are by arm, in the order of names."""

    index: Ints  # from the log's own numbering
    count: Int
    rate: Floats
    weight: Floats
    say: Floats
    role: Ints
    share: Floats  # of the rows; stands in for a propensity where none is logged
    has_propensity: Int
    usual_propensity: Float
    mean_reward: Float
    parts: Int  # stretches of time, as the check for drift takes them
    part_of: Ints  # by a row's stretch


@dataclass(frozen=True)
class Sums:
    arrivals: Floats  # users by the arm and the part of their first row ...
    arrival_weight: Floats  # ... and by arm, the weights of those rows
    part_weight: Floats  # by bucket and part
    part_residual: Floats
    part_squares: Floats  # by part: squared weighted residuals of single rows
    bucket_weight: Floats  # by bucket and arm
    bucket_reward: Floats
    users: Floats  # the rest by arm
    squared_influence: Floats
    squared_weight: Floats
    capped_rows: Floats
    capped_hits: Floats
    switches: Float = 0  # rows with another arm than their user's row before ...
    switches_due: Float = 0  # ... and how many there would be if arms were drawn afresh
    second_switches: Float = 0  # the same, for each user's second row alone
    second_switches_due: Float = 0
    squared_user_influence: Float = 0

    @staticmethod
    def zeros(arms: int, parts: int) -> "Sums":
        sizes = (arms * parts, arms, BUCKETS * parts, BUCKETS * parts, parts, BUCKETS * arms, BUCKETS * arms)
        return Sums(*map(np.zeros, (*sizes, *(arms,) * 5)))


_STATE = Struct(
    arms=Struct.of(Arms),
    sums=Struct.of(Sums),
    records=KEYS,
    propensity=FLOATS,
    varied=INT,
    user_table=INT,  # by address
    cell_table=INT,
    users=INT,
    cells=INT,
    user_slots=INTS,  # hash tables of places in those two, counted from 1
    cell_slots=INTS,
    user_mask=INT,
    cell_mask=INT,
)
_user_at, _cell_at, _USER_BYTES, _CELL_BYTES = USER.at, CELL.at, USER.dtype.itemsize, CELL.dtype.itemsize


@helper
def _user(s: Fields, place: int) -> Fields:
    return _user_at(s.user_table + place * _USER_BYTES)


@helper
def _cell(s: Fields, place: int) -> Fields:
    return _cell_at(s.cell_table + place * _CELL_BYTES)


@helper
def _user_slot(s: Fields, key: np.uint64) -> int:
    slot: int = np.int64(key >> _SLOT_SHIFT) & s.user_mask
    while s.user_slots[slot] and _user(s, s.user_slots[slot] - 1).key != key:
        slot = (slot + 1) & s.user_mask
    return slot


@helper
def _cell_slot(s: Fields, key: np.uint64, user: int, arm: int) -> int:
    slot: int = (np.int64(key >> _SLOT_SHIFT) + arm * _ARM_STEP) & s.cell_mask
    while s.cell_slots[slot]:
        cell = _cell(s, s.cell_slots[slot] - 1)
        if cell.user == user and cell.arm == arm:
            break
        slot = (slot + 1) & s.cell_mask
    return slot


@kernel(void(_STATE.type))
def _index_tables(s: Fields) -> None:
    for place in range(s.users):
        s.user_slots[_user_slot(s, _user(s, place).key)] = place + 1
    for place in range(s.cells):
        cell = _cell(s, place)
        s.cell_slots[_cell_slot(s, _user(s, cell.user).key, cell.user, cell.arm)] = place + 1


@helper
def _find_user(s: Fields, key: np.uint64) -> int:
    slot = _user_slot(s, key)
    if not s.user_slots[slot]:
        user = _user(s, s.users)
        user.key, user.rows, user.hits, user.reward = key, 0, 0, 0.0
        user.influence, user.for_leader, user.against_rival = 0.0, 0.0, 0.0
        s.users += 1
        s.user_slots[slot] = s.users
    return int(s.user_slots[slot] - 1)


@helper
def _find_cell(s: Fields, key: np.uint64, user: int, arm: int) -> int:
    slot = _cell_slot(s, key, user, arm)
    if not s.cell_slots[slot]:
        cell = _cell(s, s.cells)
        cell.user, cell.arm, cell.rows, cell.hits = user, arm, 0, 0
        cell.reward, cell.weight, cell.weighted_reward = 0.0, 0.0, 0.0
        s.cells += 1
        s.cell_slots[slot] = s.cells
    return int(s.cell_slots[slot] - 1)


@kernel(void(_STATE.type, INT))
def _add_rows(s: Fields, rows: int) -> None:
    arms, sums = s.arms, s.sums
    for i in range(rows):
        key, (reward, logged_arm, stretch) = s.records[2 * i], unpack(s.records[2 * i + 1])
        arm, part = arms.index[logged_arm], arms.part_of[stretch]
        p = s.propensity[i] if s.varied else arms.usual_propensity
        w, place = 1.0 / p, _find_user(s, key)
        user, found = _user(s, place), _find_cell(s, key, place, arm)
        if user.rows == 0:
            sums.arrivals[arm * arms.parts + part] += 1
            sums.arrival_weight[arm] += w
        else:
            switched, due = found != user.last_cell, max(1.0 - (p if arms.has_propensity else arms.share[arm]), 0.0)
            sums.switches += switched
            sums.switches_due += due
            sums.second_switches += switched * (user.rows == 1)
            sums.second_switches_due += due * (user.rows == 1)
        cell, hit = _cell(s, found), reward > arms.mean_reward
        user.rows, user.hits, user.reward, user.last_cell = user.rows + 1, user.hits + hit, user.reward + reward, found
        cell.rows, cell.hits, cell.reward = cell.rows + 1, cell.hits + hit, cell.reward + reward
        cell.weight += w
        cell.weighted_reward += w * reward
        residual, at = w * (reward - arms.rate[arm]), np.int64(key >> BUCKET_SHIFT) * arms.parts + part
        sums.part_weight[at] += w
        sums.part_residual[at] += residual
        sums.part_squares[part] += residual * residual


@kernel(void(_STATE.type))
def _add_cells(s: Fields) -> None:
    arms, sums = s.arms, s.sums
    for place in range(s.cells):
        cell = _cell(s, place)
        user, arm = _user(s, cell.user), cell.arm
        rest = arms.weight[arm] - cell.weight
        residual = cell.weighted_reward - arms.rate[arm] * cell.weight
        influence = residual / rest if rest > 1e-9 * cell.weight else 0.0
        at, say = np.int64(user.key >> BUCKET_SHIFT) * arms.count + arm, min(1.0, FULL_SAY / user.rows)
        sums.bucket_weight[at] += cell.weight
        sums.bucket_reward[at] += cell.weighted_reward
        sums.users[arm] += 1
        sums.squared_influence[arm] += influence * influence
        sums.squared_weight[arm] += cell.weight * cell.weight
        sums.capped_rows[arm] += say * cell.rows
        sums.capped_hits[arm] += say * cell.hits
        user.influence += arms.say[arm] * influence
        user.for_leader += influence * (arms.role[arm] == LEADER)
        user.against_rival = max(user.against_rival, -influence * (arms.role[arm] == RIVAL))
    for place in range(s.users):
        sums.squared_user_influence += _user(s, place).influence ** 2


class Tables:
    def __init__(self, arms: Arms, sums: Sums) -> None:
        values = {f"{name}.{k}": v for name, part in (("arms", arms), ("sums", sums)) for k, v in vars(part).items()}
        self._state = Structs(_STATE, values)
        self._tables = {"user": np.empty(0, USER.dtype), "cell": np.empty(0, CELL.dtype)}

    def __getitem__(self, name: str) -> Any:
        """One of the `Sums`, over the parts so far."""
        found = self._state[f"sums.{name}"]
        return found if _STATE.is_array(f"sums.{name}") else float(found[0])

    def _used(self, name: str) -> Table:
        return self._tables[name][: self._state[f"{name}s"][0]]

    def _make_room(self, rows: int) -> None:
        """For this many rows, were each a new user."""
        state, needed = self._state, {name: len(self._used(name)) + rows for name in self._tables}
        if all(needed[name] <= len(table) for name, table in self._tables.items()):
            return
        for name, table in self._tables.items():
            if needed[name] > len(table):
                used, self._tables[name] = self._used(name), np.empty(1 << needed[name].bit_length(), table.dtype)
                self._tables[name][: len(used)] = used
            slots = 2 * len(self._tables[name])
            state[f"{name}_table"], state[f"{name}_mask"] = self._tables[name].ctypes.data, slots - 1
            state[f"{name}_slots"] = np.zeros(slots, np.int64)
        _index_tables(state.address())

    def of_part(self, pieces: Iterable[Piece]) -> tuple[Table, Table]:
        """Its users and its cells, which last until the next call."""
        state = self._state
        for name, table in self._tables.items():
            state[f"{name}s"] = 0
            if len(table):
                state[f"{name}_slots"][:] = 0
        for piece in pieces:
            for start in range(0, len(piece.records), _ROWS_A_CALL):
                rows = slice(start, start + _ROWS_A_CALL)
                self._make_room(count := len(piece.records[rows]))
                state["records"], state["varied"] = piece.records[rows].ravel(), piece.propensity is not None
                if piece.propensity is not None:
                    state["propensity"] = piece.propensity[rows]
                _add_rows(state.address(), count)
        _add_cells(state.address())
        return self._used("user"), self._used("cell")
