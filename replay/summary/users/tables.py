"""The tables of one part's users and cells, which the compiled loops fill."""

from collections.abc import Iterable

import numpy as np

from replay.summary.rows import Floats, Ints, Table
from replay.summary.users import kernels
from replay.summary.users.kernels import CELL, USER, Arms, HashTables, Sums
from replay.summary.users.partition import Piece


class Tables:
    """`sums` is added to with each part that is loaded."""

    def __init__(self, arms: Arms, sums: Sums) -> None:
        self.arms, self.sums, self._users, self._cells = arms, sums, 0, 0
        slots, arm_mask = np.zeros(0, np.uint32), (1 << len(arms.rate).bit_length() + 6) - 1
        self._tables = HashTables(np.zeros(0, USER), np.zeros(0, CELL), slots, slots, arm_mask)

    @property
    def users(self) -> Table:
        return self._tables.users[: self._users]

    @property
    def cells(self) -> Table:
        return self._tables.cells[: self._cells]

    @property
    def hit_rate(self) -> Floats:
        """By arm, over the parts so far, from sums that no few users can sway."""
        return np.asarray((self.sums.by_arm["capped_hits"] + 0.5) / (self.sums.by_arm["capped_rows"] + 1))

    def cells_of(self, users: Ints) -> Table:
        """By their places in `users`."""
        listed = np.empty(self._cells, np.int64)
        return np.take(self.cells, listed[: kernels.list_cells(self.users, self.cells, users, listed)])

    def _make_room(self, rows: int) -> None:
        """For this many rows, were each a new user."""
        if self._cells + rows > len(self._tables.cells):
            size = (self._cells + rows) * 5 // 4
            users, cells = np.empty(size, USER), np.empty(size, CELL)
            users[: self._users], cells[: self._cells] = self.users, self.cells
            user_slots, cell_slots = np.zeros((2, 1 << (size * 5 // 4).bit_length()), np.uint32)
            self._tables = HashTables(users, cells, user_slots, cell_slots, self._tables.arm_mask)
            kernels.fill_slots(*self._tables, self._users, self._cells)

    def load(self, pieces: Iterable[Piece]) -> None:
        """Replace `users` and `cells` with those of this part."""
        self._tables.user_slots[:] = self._tables.cell_slots[:] = 0
        self._users = self._cells = 0
        arrivals, by_arm, by_bucket, by_part, switches, by_return = self.sums
        for piece in pieces:
            self._make_room(rows := len(piece.records))
            ordered = Piece(np.empty_like(piece.records), np.empty_like(piece.propensity))
            found = np.empty(rows, np.uint32)
            kernels.sort_by_second_byte(*piece, *ordered, np.zeros(256, np.uint32))
            self._users, self._cells = kernels.find_cells(
                *self._tables, self._users, self._cells, ordered.records, self.arms.place, found
            )
            kernels.add_rows(self.users, self.cells, *ordered, found, self.arms, arrivals, by_arm, by_part, switches)
        kernels.add_cells(self.users, self.cells, self.arms, by_arm, by_bucket, by_return)
