"""Compiled loops that sum one part's rows by user and by cell (a user and an arm), and feed the sums over all parts.

A cell's *influence* is how far its arm's rate falls if the user is left out: (WR - rate W) / (arm's W - W), with W the
cell's sum of weights and WR that of weighted rewards.

Rows are taken in the order of the second byte of their keys, and the hash tables are laid out in that order too. So the
entries in use at any one time lie together, in the processor's cache.
"""

from dataclasses import dataclass

import numpy as np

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
    Pointer,
    Struct,
    void,
)
from replay.summary.users.partition import BUCKET_SHIFT, BUCKETS, unpack

FULL_SAY = 10
"""In the capped sums, a user with more rows than this counts as if there were only so many."""
_SLOT_SHIFT, _ARM_STEP = np.uint64(24), 0x9E3779B1
"""The 32 bits of a key from here up place it in a hash table."""
_BYTE_SHIFT, BYTE = np.uint64(48), 255

USER = Struct(
    key=KEY,
    rows=INT,
    last_cell=INT,  # that of the latest row
    newest_cell=INT,  # from which `older` leads through the others, and then to -1
    hits=INT,  # rows with a reward above the log's mean: for clicks, the clicks
    reward=FLOAT,
    influence=FLOAT,  # on the mean of the arms' rates, weighted by `Arms.say`
    for_leader=FLOAT,  # influence on the leading arm ...
    against_rival=FLOAT,  # ... and the most that the user holds down one of its rivals
)
CELL = Struct(user=INT, older=INT, arm=INT, rows=INT, hits=INT, reward=FLOAT, weight=FLOAT, weighted_reward=FLOAT)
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


STATE = Struct(
    arms=Struct.of(Arms),
    sums=Struct.of(Sums),
    records=KEYS,
    propensity=FLOATS,
    varied=INT,
    ordered=KEYS,  # those two, in the order in which they are added
    ordered_propensity=FLOATS,
    user_of=INTS,  # by row
    cell_of=INTS,
    listed=INTS,  # the cells that were asked for
    next_place=INTS,  # by byte
    user_table=INT,  # by address
    cell_table=INT,
    users=INT,
    cells=INT,
    user_slots=INTS,  # hash tables of places in those two, counted from 1
    cell_slots=INTS,
    user_mask=INT,
    cell_mask=INT,
    arm_mask=INT,  # a user's cells are spread over this many slots
)
_user_at, _cell_at, _USER_BYTES, _CELL_BYTES = USER.at, CELL.at, USER.dtype.itemsize, CELL.dtype.itemsize


@helper
def _user(s: Fields, place: int) -> Fields:
    return _user_at(s.user_table + place * _USER_BYTES)


@helper
def _cell(s: Fields, place: int) -> Fields:
    return _cell_at(s.cell_table + place * _CELL_BYTES)


@helper
def _home(key: np.uint64, mask: int) -> int:
    return (int(key >> _SLOT_SHIFT) & 0xFFFFFFFF) * (mask + 1) >> 32


@helper
def _user_slot(s: Fields, key: np.uint64) -> int:
    slot = _home(key, s.user_mask)
    while s.user_slots[slot] and _user(s, s.user_slots[slot] - 1).key != key:
        slot = (slot + 1) & s.user_mask
    return slot


@helper
def _cell_slot(s: Fields, key: np.uint64, user: int, arm: int) -> int:
    slot: int = (_home(key, s.cell_mask) + (arm * _ARM_STEP & s.arm_mask)) & s.cell_mask
    while s.cell_slots[slot]:
        cell = _cell(s, s.cell_slots[slot] - 1)
        if cell.user == user and cell.arm == arm:
            break
        slot = (slot + 1) & s.cell_mask
    return slot


@kernel(void(STATE.type))
def index_tables(s: Fields) -> None:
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
        user.key, user.rows, user.hits, user.reward, user.newest_cell = key, 0, 0, 0.0, -1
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
        cell.older, _user(s, user).newest_cell = _user(s, user).newest_cell, s.cells
        s.cells += 1
        s.cell_slots[slot] = s.cells
    return int(s.cell_slots[slot] - 1)


@kernel(void(STATE.type, INT))
def put_in_order(s: Fields, rows: int) -> None:
    """A stable counting sort, so that each user's rows stay in their order."""
    records, place, ordered, varied, start = s.records, s.next_place, s.ordered, s.varied, 0
    for i in range(rows):
        place[int(records[2 * i] >> _BYTE_SHIFT) & BYTE] += 1
    for byte in range(BYTE + 1):
        start, place[byte] = start + place[byte], start
    for i in range(rows):
        byte = int(records[2 * i] >> _BYTE_SHIFT) & BYTE
        at = place[byte]
        ordered[2 * at], ordered[2 * at + 1], place[byte] = records[2 * i], records[2 * i + 1], at + 1
        if varied:
            s.ordered_propensity[at] = s.propensity[i]


@kernel(void(STATE.type, INT))
def find_users(s: Fields, rows: int) -> None:
    """Finding users, finding cells and adding take half as long in three loops as in one, whose branches stall it."""
    for i in range(rows):
        s.user_of[i] = _find_user(s, s.ordered[2 * i])


@kernel(void(STATE.type, INT))
def find_cells(s: Fields, rows: int) -> None:
    for i in range(rows):
        s.cell_of[i] = _find_cell(s, s.ordered[2 * i], s.user_of[i], s.arms.index[unpack(s.ordered[2 * i + 1])[1]])


@kernel(void(STATE.type, INT))
def add_rows(s: Fields, rows: int) -> None:
    arms, sums = s.arms, s.sums
    for i in range(rows):
        key, (reward, logged_arm, stretch) = s.ordered[2 * i], unpack(s.ordered[2 * i + 1])
        arm, part = arms.index[logged_arm], arms.part_of[stretch]
        p = s.ordered_propensity[i] if s.varied else arms.usual_propensity
        w, user, found = 1.0 / p, _user(s, s.user_of[i]), s.cell_of[i]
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


@kernel(void(STATE.type))
def add_cells(s: Fields) -> None:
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


@kernel(INT(STATE.type, INTS, INT))
def list_cells(s: Fields, users: Pointer, count: int) -> int:
    listed = 0
    for k in range(count):
        place = _user(s, users[k]).newest_cell
        while place >= 0:
            s.listed[listed], listed, place = place, listed + 1, _cell(s, place).older
    return listed
