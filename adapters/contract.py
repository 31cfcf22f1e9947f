"""What every adapter gives: a log, as batches of events."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Protocol

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Order = Literal["time", "time-then-random", "random"]
LeftOut = Literal["many-values", "many-columns", "time", "unreadable"]
"""Why an unused column is not read as segments."""


@dataclass(frozen=True)
class Batch:
    """Consecutive valid rows, at least one. Arrays are C-contiguous, and a column is None in every batch or in none.

    An array may be read-only. A field is filled from the decoded column of its name.
    """

    arm: NDArray[np.int16]
    """Index into `Log.arms`."""
    reward: NDArray[np.float32]
    """In [0, 1], flagged clicks included."""
    propensity: NDArray[np.float64] | None = None
    """In (0, 1]. In a log with weights it is divided by the row's weight over the mean weight, and may exceed 1."""
    time: NDArray[np.int64] | None = None
    """Orders the rows; microseconds since 1970 where the log holds real times."""
    user: NDArray[np.uint64] | None = None
    """A well-mixed key for each user. 0 is a blank, which is a user of its own."""
    flagged: NDArray[np.bool_] | None = None
    pool: NDArray[np.int32] | None = None
    """Index into `Log.pools`, where the format says which arms could have been shown."""
    context: NDArray[np.float32] | None = None
    """One row of `Log.features` for each row, scaled and encoded, with no constant term."""
    given: tuple[NDArray[np.float64], ...] = ()
    """For each of the options' `given`, that policy's chance of the logged arm."""
    trusted: NDArray[np.bool_] | None = None
    source: NDArray[np.uint64] | None = None
    """A key for where the visit came from, made as a user's is. 0 is a blank."""
    position: NDArray[np.int16] | None = None
    """Index into `Log.positions`, in a log of ranked lists. The propensity is then that of the arm in this slot."""
    page: NDArray[np.uint64] | None = None
    """A key that the rows of one page share, made as a user's is. 0 is a blank."""
    group: NDArray[np.int32] | None = None
    """Index into `Log.group_names`."""
    segments: tuple[NDArray[np.int8], ...] = ()
    """For the first so many of `Log.segments`, an index into that column's values."""
    weight: NDArray[np.float64] | None = None
    """How many rows each stands for. The propensity already allows for it."""


@dataclass(frozen=True)
class SegmentColumn:
    """An unused column, which may say for whom an arm works."""

    name: str
    values: Sequence[str]
    left_out: LeftOut | None
    depends_on_arm: bool
    """Whether a count table shows that, which the propensities that were made from its counts would hide."""


@dataclass(frozen=True)
class Cells:
    """A table of counts as it stands: each row of the batch stands for `count` equal impressions, at least one."""

    batch: Batch
    count: NDArray[np.int64]


@dataclass(frozen=True)
class Note:
    """Something the user should know about how the log was read."""

    code: str
    message: str


@dataclass(frozen=True)
class Step:
    """What one step of reading left out, or merged into other rows."""

    code: str
    reason: str
    """A few words that follow "less", such as "repeated impressions"."""
    rows: int
    impressions: int | None = None
    clicks: int | None = None
    """Both are None unless the log is a count table."""


@dataclass(frozen=True)
class Account:
    """The way from the files to the log: what they hold, less the steps, is what was kept."""

    rows: int
    impressions: int | None
    clicks: int | None
    """The sums of a count table's columns, totals and all."""
    steps: tuple[Step, ...]
    rows_kept: int | None
    """Of a count table. Other logs keep one for each impression."""
    mean_weight: float | None


@dataclass(frozen=True)
class Thinning:
    """What leads from the plain counts of a log with weights to those of the traffic that it stands for."""

    arms: NDArray[np.float64]
    """For each of `Log.arms`, the factor for its share of the rows."""
    reward: float
    """The factor for the mean reward of the rows that are not flagged."""
    fits_split: bool
    """False if the weighted counts contradict the split that `--logging` states."""


class Log(Protocol):
    """A log that can be read any number of times, giving the same rows and indices each time.

    `arms` and `pools` grow during the first pass and always cover the batches given so far. `features`, `notes` and
    `skipped` are final once one pass has ended.
    """

    @property
    def name(self) -> str:
        """What to call the log in a message."""

    @property
    def columns(self) -> dict[str, str]:
        """Role ("arm", "reward", "propensity", "time", ...) to the column that fills it."""

    @property
    def logging(self) -> str | None:
        """The `--logging` value that an ingested log was stored with."""

    @property
    def reward_range(self) -> tuple[float, float] | None:
        """What the rewards were rescaled from, now or when the log was ingested."""

    @property
    def cumulative(self) -> bool:
        """Whether it was read from running totals, so that its first period covers an unknown time."""

    @property
    def rows_hint(self) -> int | None:
        """About how many rows a pass gives, where that is known without reading them."""

    @property
    def arms(self) -> Sequence[str]: ...

    @property
    def pools(self) -> Sequence[tuple[int, ...]]:
        """Each distinct set of arms on offer, as indices into `arms`."""

    @property
    def positions(self) -> Sequence[str]:
        """The slots' names, which grow as `arms` does. A group may lack some of them."""

    @property
    def features(self) -> Sequence[str]: ...

    @property
    def group_names(self) -> Sequence[str]:
        """The values of `by`, which grow as `arms` does."""

    @property
    def segments(self) -> Sequence[SegmentColumn]:
        """Empty unless the options ask for segments. Final once a pass that is `labelled` has ended."""

    @property
    def thinning(self) -> Thinning | None:
        """None unless rows differ in weight. Known once a pass has begun."""

    @property
    def notes(self) -> Sequence[Note]: ...

    @property
    def skipped(self) -> dict[str, int]:
        """Cause to the number of rows left out for it."""

    @property
    def account(self) -> Account:
        """For the whole log, even in a group. Needs one finished pass."""

    def batches(
        self, *, time: bool = False, context: bool = False, to_audit: bool = True, labelled: bool = False
    ) -> Iterator[Batch]:
        """One pass, in batches of at most `batch_rows`. A later pass may be abandoned midway.

        Context and times are left out unless asked for, and context needs one finished pass first. Sources and pages
        come with the times, if the pass is `to_audit`. Groups and segments come if it is `labelled`.
        """

    def user_names(self, keys: Collection[int], role: Literal["user", "source"] = "user") -> dict[int, str]:
        """The ids of these users or sources, as text. It may take a pass if one has few rows and no reward."""

    def locate(self, index: int) -> str:
        """Where the row at this position of a pass came from, such as "day2.csv, row 17"."""

    def reordered(self, order: Order) -> Log:
        """The same rows in another order, in bounded memory. Needs one finished pass.

        "time" is a stable sort, but turns a newest-first log exactly round. "time-then-random" also shuffles rows
        of equal time. Random orders depend on the seed and the rows' positions alone.
        """

    def cells(self) -> Cells | None:
        """The cells of a table of counts, with their times. A sample gives the whole table's, and other logs None."""

    def sampled(self, rows: int) -> Log:
        """A seeded random sample of about so many of a count table's impressions, with all its arms and periods."""

    def groups(self) -> Sequence[tuple[str, Log]]:
        """One log for each value of the `by` column, sorted by value. Reads the source once."""

    def close(self) -> None:
        """Remove every temporary file, those of reordered logs and groups too."""
