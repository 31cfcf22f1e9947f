"""How many of a log's rows are among their user's first few visits, from a bounded sample of whole users."""

from dataclasses import dataclass

import numpy as np

from replay.summary.parts import Accumulator, Part
from replay.summary.rows import Floats, Ints, Keys
from replay.summary.visits import Numbering, day_of

_SAMPLED_ROWS = 400_000


@dataclass(frozen=True)
class Visits:
    """Shares of the rows that are not flagged. A flagged row is a visit too, and a blank id is a user of its own."""

    within_day: Floats
    ever: Floats
    """At place n, the share that is among the first n visits."""
    ages: Floats
    """At place d, the share whose user was first seen d days earlier. They sum to 1."""


class VisitSample(Accumulator):
    """The rows of the users with the smallest keys. Keys are hashes, so those users are as good as drawn at random."""

    def __init__(self) -> None:
        self._chunks: list[dict[str, np.ndarray]] = []
        self._cut_user = np.uint64(2**64 - 1)
        """The user at whom the sample was full. Only smaller keys enter it."""
        self._blanks = self._real_blanks = 0

    def for_later_rows(self) -> "VisitSample":
        """An empty one that passes over the users who can no longer enter this one."""
        later = VisitSample()
        later._cut_user = self._cut_user
        return later

    def add(self, part: Part) -> None:
        if (batch := part.batch).user is None:
            return
        taken = np.flatnonzero(batch.user < self._cut_user)
        real = np.ones(len(taken), bool) if batch.flagged is None else ~batch.flagged[taken]
        named = batch.user[taken] > 0
        self._blanks += int(np.count_nonzero(~named))
        self._real_blanks += int(np.count_nonzero(real & ~named))
        taken = taken[named]
        chunk = {"user": batch.user[taken], "row": part.first + taken, "real": real[named]}
        self._keep([chunk if batch.time is None else chunk | {"time": batch.time[taken]}])

    def merge(self, later: "VisitSample") -> None:
        self._blanks, self._real_blanks = self._blanks + later._blanks, self._real_blanks + later._real_blanks
        self._keep(later._chunks)

    def _keep(self, chunks: list[dict[str, np.ndarray]]) -> None:
        self._chunks += chunks
        if sum(len(chunk["user"]) for chunk in self._chunks) > 1.5 * _SAMPLED_ROWS:
            self._trim()

    def _trim(self) -> dict[str, np.ndarray]:
        """Keep one row more than the sample holds, which shows that it is full and which user it cuts."""
        rows = {name: np.concatenate([chunk[name] for chunk in self._chunks]) for name in self._chunks[0]}
        if len(user := rows["user"]) > _SAMPLED_ROWS:
            self._cut_user = np.partition(user, _SAMPLED_ROWS)[_SAMPLED_ROWS]
            kept = user < self._cut_user
            kept[np.flatnonzero(user == self._cut_user)[: _SAMPLED_ROWS + 1 - np.count_nonzero(kept)]] = True
            places = np.flatnonzero(kept)
            rows = {name: column[places] for name, column in rows.items()}
        self._chunks = [rows]
        return rows

    def result(self, users: int, real_rows: int, rows_a_day: float | None, *, dated: bool) -> Visits:
        """The sample is scaled to the log's count of `users` and divided by its count of rows, so that it matters
        little whether a few very heavy users were drawn."""
        rows = self._trim()
        if (whole := rows["user"] < self._cut_user).any():
            rows = {name: column[whole] for name, column in rows.items()}
        day = day_of(rows["time"] if dated else None, rows["row"], rows_a_day)
        within_day, ever = Numbering().number(rows["user"], day), Numbering().number(rows["user"])
        scale = (users - self._blanks) / max(int(np.count_nonzero(ever == 1)), 1)

        def shares(visit: np.ndarray) -> Floats:
            counts = scale * np.bincount(visit[rows["real"]], minlength=2)
            counts[1] += self._real_blanks
            return np.minimum(np.cumsum(counts) / real_rows, 1) if real_rows else np.array([0.0, 1.0])

        ages = scale * np.bincount(_ages(rows["user"], day)[rows["real"]], minlength=1)
        ages[0] += self._real_blanks
        return Visits(shares(within_day), shares(ever), ages / ages.sum() if ages.any() else np.ones(1))


def _ages(user: Keys, day: Ints) -> Ints:
    """For each row, the days since its user's earliest."""
    users, place = np.unique(user, return_inverse=True)
    earliest = np.full(len(users), np.iinfo(np.int64).max)
    np.minimum.at(earliest, place, day)
    return np.asarray(day - earliest[place])
