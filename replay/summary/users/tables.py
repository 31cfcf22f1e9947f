"""The tables of one part's users and cells, and the memory that the loops over them work in."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from replay.kernels.structs import Structs
from replay.summary.users import kernels
from replay.summary.users.kernels import CELL, STATE, USER, Arms, Sums
from replay.summary.users.partition import Piece

Table = NDArray[np.void]


class Tables:
    def __init__(self, arms: Arms, sums: Sums) -> None:
        values = {f"{name}.{k}": v for name, part in (("arms", arms), ("sums", sums)) for k, v in vars(part).items()}
        self._state = Structs(STATE, values | {"arm_mask": (1 << len(np.asarray(sums.users)).bit_length() + 6) - 1})
        self._tables = {"user": np.empty(0, USER.dtype), "cell": np.empty(0, CELL.dtype)}

    def __getitem__(self, name: str) -> Any:
        """One of the `Sums`, over the parts so far."""
        found = self._state[f"sums.{name}"]
        return found if STATE.is_array(f"sums.{name}") else float(found[0])

    @property
    def users(self) -> Table:
        return self._used("user")

    @property
    def cells(self) -> Table:
        return self._used("cell")

    def cells_of(self, users: NDArray[np.intp]) -> Table:
        """By their places in `users`."""
        listed = kernels.list_cells(self._state.address(), users.ctypes.data, len(users)) if len(users) else 0
        return np.take(self.cells, self._state["listed"][:listed])

    def _used(self, name: str) -> Table:
        return self._tables[name][: self._state[f"{name}s"][0]]

    def _make_room(self, rows: int) -> None:
        """For this many rows, were each a new user."""
        state, needed = self._state, {name: len(self._used(name)) + rows for name in self._tables}
        if all(needed[name] <= len(table) for name, table in self._tables.items()):
            return
        for name, table in self._tables.items():
            if needed[name] > len(table):
                used, self._tables[name] = self._used(name), np.empty(needed[name] * 5 // 4, table.dtype)
                self._tables[name][: len(used)] = used
            slots = 1 << (len(self._tables[name]) * 5 // 4).bit_length()
            state[f"{name}_table"], state[f"{name}_mask"] = self._tables[name].ctypes.data, slots - 1
            state[f"{name}_slots"] = np.zeros(slots, np.int64)
        for name, width in {"listed": 1, "user_of": 1, "cell_of": 1, "ordered_propensity": 1, "ordered": 2}.items():
            state[name] = np.empty(width * len(self._tables["cell"]), STATE.arrays[name])
        kernels.index_tables(state.address())

    def load(self, pieces: Iterable[Piece]) -> None:
        """Replace `users` and `cells` with those of this part."""
        state = self._state
        for name, table in self._tables.items():
            state[f"{name}s"] = 0
            if len(table):
                state[f"{name}_slots"][:] = 0
        for piece in pieces:
            self._make_room((rows := len(piece.records)) + 1)
            state["records"], state["varied"] = piece.records.ravel(), piece.propensity is not None
            state["next_place"] = np.zeros(kernels.BYTE + 1, np.int64)
            if piece.propensity is not None:
                state["propensity"] = piece.propensity
            for step in (kernels.put_in_order, kernels.find_users, kernels.find_cells, kernels.add_rows):
                step(state.address(), rows)
        kernels.add_cells(state.address())
