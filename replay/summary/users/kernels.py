"""Compiled loops that sum one part's rows by user and by cell (a user and an arm), and feed the sums over all parts.

A cell's *influence* is how far its arm's rate falls if the user is left out: (WR - rate W) / (arm's W - W), with W the
cell's sum of weights and WR that of weighted rewards.

Rows are taken in the order of the second byte of their keys, and the hash tables are laid out in that order too. So the
entries in use at any one time lie together, in the processor's cache.

Tables are passed one by one, since numba is slow to find the type of one inside a tuple.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from replay.kernels.jit import compiled, helper
from replay.summary.rows import Floats, Ints, Table
from replay.summary.users.partition import BUCKET_SHIFT, BUCKETS

Places = NDArray[np.uint32]
"""Unsigned indices spare numba its test for negative ones."""

ROWS_COUNTED = 10
"""In the capped sums, a user with more rows than this counts as if there were only so many."""
_SLOT_SHIFT, _ARM_STEP = np.uint64(24), 0x9E3779B1
"""The 32 bits of a key from here up place it in a hash table."""
_BYTE_SHIFT, _BYTE = np.uint64(48), np.uint64(255)

USER = np.dtype(
    [
        ("key", "u8"),
        ("rows", "i8"),
        ("last_cell", "i8"),  # that of the latest row
        ("newest_cell", "i8"),  # from which `older` leads through the others, and then to -1
        ("hits", "i8"),  # rows with a reward above the log's mean: for clicks, the clicks
        ("reward", "f8"),
        ("influence", "f8"),  # on the mean of the arms' rates, weighted by `Arms.importance`
        ("for_leader", "f8"),  # influence on the leading arm ...
        ("against_rival", "f8"),  # ... and the most that the user holds down one of its rivals
    ]
)
CELL = np.dtype(
    [("user", "u4"), ("arm", "u4")]
    + [(name, "i8") for name in ("older", "rows", "hits")]
    + [(name, "f8") for name in ("reward", "weight", "weighted_reward")]
)
OTHER, LEADER, RIVAL = range(3)


class Arms(NamedTuple):
    """What is known before users are summed. Arrays are by arm, in the order of names."""

    place: NDArray[np.int16]  # from the log's own numbering
    rate: Floats
    weight: Floats
    importance: Floats  # in averages over the arms
    role: Ints
    share: Floats  # of the rows; stands in for a propensity where none is logged
    has_propensity: bool
    mean_reward: float
    part_of: Ints  # from a row's stretch to its part of the log, as the check for drift takes them
    visit_rows: int  # the rows of one visit: a page's, for ranked lists


class Sums(NamedTuple):
    """Sums over all users."""

    arrivals: Floats  # users by the arm and the part of their first row
    by_arm: Table
    by_bucket_and_arm: Table
    by_bucket_and_part: Table
    switches: Table  # rows with another arm than their user's row before: all of them, and users' second rows alone
    by_return_and_arm: Table  # over the cells of ids seen once, and then of those that return

    @staticmethod
    def zeros(arms: int, parts: int) -> "Sums":
        def table(shape: int | tuple[int, int], names: str) -> Table:
            return np.zeros(shape, [(name, "f8") for name in names.split()])

        return Sums(
            np.zeros((arms, parts)),
            table(arms, "users arrival_weight squared_influence squared_weight capped_rows capped_hits"),
            table((BUCKETS, arms), "rows weight weighted_reward"),
            table((BUCKETS, parts), "weight residual squared_residual"),
            table(2, "seen expected"),  # expected if arms were drawn afresh for each row
            table((2, arms), "weight reward squared_weight product squared_reward"),  # rewards are weighted
        )


class HashTables(NamedTuple):
    """Open addressing: a slot holds a place in `users` or `cells`, counted from 1, or else 0."""

    users: Table
    cells: Table
    user_slots: Places
    cell_slots: Places
    arm_mask: int  # a user's cells are spread over this many slots


@helper
def _home(key: np.uint64, slots: int, offset: int) -> np.uint32:
    """The first slot to try. The number of slots is a power of two."""
    return np.uint32((((np.int64(key >> _SLOT_SHIFT) & 0xFFFFFFFF) * slots >> 32) + offset) & (slots - 1))


@helper
def _next(slot: np.uint32, slots: int) -> np.uint32:
    return np.uint32((slot + 1) & (slots - 1))


@compiled
def fill_slots(
    users: Table, cells: Table, user_slots: Places, cell_slots: Places, arm_mask: int, user_count: int, cell_count: int
) -> None:
    for place in range(user_count):
        slot = _home(users[place]["key"], len(user_slots), 0)
        while user_slots[slot]:
            slot = _next(slot, len(user_slots))
        user_slots[slot] = place + 1
    for place in range(cell_count):
        slot = _home(users[cells[place]["user"]]["key"], len(cell_slots), cells[place]["arm"] * _ARM_STEP & arm_mask)
        while cell_slots[slot]:
            slot = _next(slot, len(cell_slots))
        cell_slots[slot] = place + 1


@compiled
def sort_by_second_byte(
    records: Table, propensity: Floats, sorted_records: Table, sorted_propensity: Floats, place: Places
) -> None:
    """A stable counting sort, so that each user's rows stay in their order. `place` is 256 zeros."""
    start = 0
    for i in range(len(records)):
        place[records[i]["key"] >> _BYTE_SHIFT & _BYTE] += 1
    for byte in range(len(place)):
        start, place[byte] = start + place[byte], start
    for i in range(len(records)):
        second = records[i]["key"] >> _BYTE_SHIFT & _BYTE
        sorted_records[place[second]] = records[i]
        sorted_propensity[place[second] if len(propensity) > 1 else 0] = propensity[i if len(propensity) > 1 else 0]
        place[second] += 1


@compiled
def find_cells(
    users: Table,
    cells: Table,
    user_slots: Places,
    cell_slots: Places,
    arm_mask: int,
    user_count: int,
    cell_count: int,
    records: Table,
    arm_place: NDArray[np.int16],
    found: Places,
) -> tuple[int, int]:
    """Write each row's cell to `found`, adding users and cells as they appear, and return how many there now are.

    Finding users, finding cells and adding take half as long in three loops as in one, whose branches stall it.
    """
    for i in range(len(records)):
        key = records[i]["key"]
        slot = _home(key, len(user_slots), 0)
        while user_slots[slot] and users[np.uint32(user_slots[slot] - 1)]["key"] != key:
            slot = _next(slot, len(user_slots))
        if not user_slots[slot]:
            user, user_count = users[user_count], user_count + 1
            user["key"], user["newest_cell"], user_slots[slot] = key, -1, user_count
            user["rows"] = user["hits"] = 0
            user["reward"] = user["influence"] = user["for_leader"] = user["against_rival"] = 0.0
        found[i] = user_slots[slot] - 1
    for i in range(len(records)):
        owner, arm = found[i], arm_place[records[i]["arm"]]
        slot = _home(records[i]["key"], len(cell_slots), arm * _ARM_STEP & arm_mask)
        while cell_slots[slot]:
            cell = cells[np.uint32(cell_slots[slot] - 1)]
            if cell["user"] == owner and cell["arm"] == arm:
                break
            slot = _next(slot, len(cell_slots))
        if not cell_slots[slot]:
            cell = cells[cell_count]
            cell["user"], cell["arm"], cell["older"] = owner, arm, users[owner]["newest_cell"]
            cell["rows"] = cell["hits"] = 0
            cell["reward"] = cell["weight"] = cell["weighted_reward"] = 0.0
            users[owner]["newest_cell"], cell_count = cell_count, cell_count + 1
            cell_slots[slot] = cell_count
        found[i] = cell_slots[slot] - 1
    return user_count, cell_count


@compiled
def add_rows(
    users: Table,
    cells: Table,
    records: Table,
    propensity: Floats,
    found: Places,
    arms: Arms,
    arrivals: Floats,
    by_arm: Table,
    by_bucket_and_part: Table,
    switches: Table,
) -> None:
    for i in range(len(records)):
        record, cell, p = records[i], cells[found[i]], propensity[i if len(propensity) > 1 else 0]
        user, arm, part = users[cell["user"]], cell["arm"], arms.part_of[record["stretch"]]
        w, reward = 1.0 / p, np.float64(record["reward"])
        if user["rows"] == 0:
            arrivals[arm, part] += 1
            by_arm[arm]["arrival_weight"] += w
        else:
            switched, expected = (
                found[i] != user["last_cell"],
                max(1 - (p if arms.has_propensity else arms.share[arm]), 0),
            )
            switches[0]["seen"] += switched
            switches[0]["expected"] += expected
            switches[1]["seen"] += switched * (user["rows"] == 1)
            switches[1]["expected"] += expected * (user["rows"] == 1)
        user["last_cell"] = found[i]
        user["rows"] += 1
        user["hits"] += reward > arms.mean_reward
        user["reward"] += reward
        cell["rows"] += 1
        cell["hits"] += reward > arms.mean_reward
        cell["reward"] += reward
        cell["weight"] += w
        cell["weighted_reward"] += w * reward
        in_part, residual = by_bucket_and_part[record["key"] >> BUCKET_SHIFT, part], w * (reward - arms.rate[arm])
        in_part["weight"] += w
        in_part["residual"] += residual
        in_part["squared_residual"] += residual * residual


@compiled
def add_cells(
    users: Table, cells: Table, arms: Arms, by_arm: Table, by_bucket_and_arm: Table, by_return_and_arm: Table
) -> None:
    for place in range(len(cells)):
        cell = cells[place]
        user, arm, weight = users[cell["user"]], cell["arm"], cell["weight"]
        rest, residual = arms.weight[arm] - weight, cell["weighted_reward"] - arms.rate[arm] * weight
        influence, counted = residual / rest if rest > 1e-9 * weight else 0.0, min(1.0, ROWS_COUNTED / user["rows"])
        in_bucket, of_arm = by_bucket_and_arm[user["key"] >> BUCKET_SHIFT, arm], by_arm[arm]
        in_bucket["rows"] += cell["rows"]
        in_bucket["weight"] += weight
        in_bucket["weighted_reward"] += cell["weighted_reward"]
        of_arm["users"] += 1
        of_arm["squared_influence"] += influence * influence
        of_arm["squared_weight"] += weight * weight
        of_arm["capped_rows"] += counted * cell["rows"]
        of_arm["capped_hits"] += counted * cell["hits"]
        group, reward = by_return_and_arm[np.int64(user["rows"] > arms.visit_rows), arm], cell["weighted_reward"]
        group["weight"] += weight
        group["reward"] += reward
        group["squared_weight"] += weight * weight
        group["product"] += weight * reward
        group["squared_reward"] += reward * reward
        user["influence"] += arms.importance[arm] * influence
        user["for_leader"] += influence * (arms.role[arm] == LEADER)
        user["against_rival"] = max(user["against_rival"], -influence * (arms.role[arm] == RIVAL))


@compiled
def list_cells(users: Table, cells: Table, wanted: Ints, listed: Ints) -> int:
    count = 0
    for user in wanted:
        place = users[user]["newest_cell"]
        while place >= 0:
            listed[count], count, place = place, count + 1, cells[place]["older"]
    return count
