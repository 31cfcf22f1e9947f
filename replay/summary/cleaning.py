"""A log without its suspects and its labelled rows, and how much of it they are.

Rows are left out, and not just their clicks, since views that bring no clicks lower an arm's rate too.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from adapters import LogError
from adapters.contract import Cells
from replay.summary import cells
from replay.summary.adjusted import AdjustedLog, Suspects
from replay.summary.audit import Audit, bursts_in
from replay.summary.bursts import Burst
from replay.summary.first_pass import FirstPass
from replay.summary.moments import CLICKS, W

_NEARLY_ALL = 0.9
_AFTER = 0.25
"""A burst is over if the log goes on for this share of its length. Until then it may be a lasting change."""


@dataclass(frozen=True)
class Cleaning:
    """What was taken out of a log. Rewards are on the scale that policies play on."""

    suspects: Suspects
    rows: int
    reward: float
    """Those of the suspect users and sources and of the labelled rows, with each row counted once."""
    labelled_rows: int
    whole_reward: float
    """That of all the log's rows."""
    bursts: tuple[Burst, ...] = ()
    """Those that remain without such rows."""
    burst_rows: int = 0
    has_open_burst: bool = False
    """Whether one stays in the log, because it is not over."""


def labels_mark_clicks(first: FirstPass) -> bool:
    """Whether a label says that the click was fake, and not that the whole visit was.

    Its other visits cannot then be told from honest ones. So the row must stay as a view, or the arm that a bot clicks
    would be the only one rid of its views. Rows that were added to one arm's traffic are known by the split.
    """
    totals, weight = first.scan.totals, first.scan.by_arm[:, W]
    has_losses = first.source.adjustment.units.offset or (first.log.reward_range or (0, 1))[0]
    are_added = (weight - first.scan.flagged.sums[:, W]).std() < weight.std() / 2
    return bool(totals.flagged_clicks > _NEARLY_ALL * totals.flagged_rows and not (has_losses or are_added))


def _unexplained(bursts: list[Burst], rest: FirstPass) -> Iterator[Burst]:
    """Those bursts that the rest of the log still has, each with the excess that is left."""
    left = bursts_in(rest) if bursts else []
    for burst in bursts:
        if same := [each for each in left if each.start < burst.end and burst.start < each.end]:
            left = [each for each in left if each not in same]
            yield replace(burst, excess=sum(each.excess for each in same))


def _is_over(burst: Burst, first: FirstPass) -> bool:
    return bool(first.scan.times and burst.end + _AFTER * (burst.end - burst.start) <= first.scan.times.latest)


def clean(
    first: FirstPass, found: Audit, read: Callable[[AdjustedLog], FirstPass], table: Cells | None, *, all_bursts: bool
) -> tuple[Cleaning | None, FirstPass | None]:
    """Return what is to be left out, if anything, and the pass over the rest, if there is any.

    Where `first` is over a sample of a `table`, so is that pass. A burst that is not over stays, unless `all_bursts`.
    """

    def whole(found: FirstPass) -> FirstPass:
        return cells.whole_table(found, table) if table else found

    def without(suspects: Suspects) -> FirstPass:
        return read(first.source.adjusted(suspects=suspects, cleans=True, labels_clicks=labels_clicks))

    logged, rest = whole(first), first
    totals, labels_clicks = logged.scan.totals, labels_mark_clicks(logged)
    reward = float(logged.by_arm[:, CLICKS].sum() + logged.scan.flagged.sums[:, CLICKS].sum())
    cleaning, bursts = Cleaning(found.ids, totals.rows, reward, totals.flagged_rows, reward), found.bursts
    if found.ids or totals.flagged_rows:
        try:
            rest = without(found.ids)
        except LogError:  # no choice of arms is left, since the same rows were read without fault before
            return cleaning, None
        bursts = list(_unexplained(bursts, whole(rest)))
    left = whole(rest).scan
    rows = totals.rows - left.rows + left.totals.flagged_rows
    over = [burst for burst in bursts if all_bursts or _is_over(burst, logged)]
    reward -= float(left.by_arm[:, CLICKS].sum())
    cleaning = replace(cleaning, rows=rows, reward=reward, has_open_burst=len(over) < len(bursts))
    if over:
        suspects = replace(found.ids, times=tuple((burst.start, burst.end) for burst in over))
        kept = whole(rest := without(suspects)).scan
        more = left.rows - left.totals.flagged_rows - kept.rows + kept.totals.flagged_rows
        cleaning = replace(cleaning, suspects=suspects, bursts=tuple(over), burst_rows=more)
    return (None, None) if rest is first else (cleaning, rest)
