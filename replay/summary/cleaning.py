"""A log without its suspects and its labelled rows, and how much of it they are.

Rows are left out, and not just their clicks, since views that bring no clicks lower an arm's rate too.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from adapters import LogError
from adapters.contract import Cells
from adapters.durations import DAY_TICKS
from replay.summary import cells
from replay.summary.adjusted import AdjustedLog, Suspects
from replay.summary.audit import Audit, bursts_in
from replay.summary.bursts import Burst
from replay.summary.first_pass import FirstPass
from replay.summary.moments import CLICKS, WW, W
from replay.summary.times import Times

_BY_CHANCE = 3
"""The standard errors by which the arms' sums of weights may differ."""
_AFTER = 0.25
"""A burst is over if the log goes on for this share of its length."""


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
    """Those that remain without such rows, and came only once."""
    burst_rows: int = 0
    bursts_kept: int = 0
    """Those that stay in the log, because they may last or recur."""


def _no_click(first: FirstPass) -> float | None:
    """Decide whether labels mark fake clicks or whole visits. Return the reward of no click, or None for visits.

    If only a bot's clicks are labelled, dropping those rows removes its views from one arm alone and biases that arm's
    rate upwards. So the reading is chosen under which the arms' sums of 1 / propensity stay balanced. If both do about
    as well, labels are taken to mark clicks when most labelled rows were clicked.
    """
    totals, sums, labelled = first.scan.totals, first.scan.by_arm, first.scan.flagged.sums
    (low, high), units = first.log.reward_range or (0, 1), first.source.adjustment.units
    zero = max((low / (low - high) - units.offset) / units.scale, 0.0)
    with_rows, without = sums[:, W].std(), (sums - labelled)[:, W].std()
    if not totals.flagged_rows or without < with_rows / 2:
        return None
    real_rate = sums[:, CLICKS].sum() / max(totals.rows - totals.flagged_rows, 1)
    earn_more = labelled[:, CLICKS].sum() > real_rate * totals.flagged_rows
    upsets_split = without > max(2 * with_rows, _BY_CHANCE * math.sqrt(sums[:, WW].mean()))
    are_clicks = not zero and totals.flagged_clicks > totals.flagged_rows / 2
    return zero if are_clicks or (upsets_split and earn_more) else None


def _unexplained(bursts: list[Burst], rest: FirstPass) -> Iterator[Burst]:
    """Those bursts that the rest of the log still has, each with the excess that is left."""
    left = bursts_in(rest) if bursts else []
    for burst in bursts:
        if same := [each for each in left if each.start < burst.end and burst.start < each.end]:
            left = [each for each in left if each not in same]
            yield replace(burst, excess=sum(each.excess for each in same))


def _came_once(burst: Burst, all_bursts: list[Burst], times: Times) -> bool:
    """Whether a burst has ended and does not recur daily, or weekly if it lasted longer than a day.

    Otherwise it may be a lasting change or an arm's busy hours, and leaving it out would bias the forecast.
    """
    length = burst.end - burst.start
    cycle = DAY_TICKS if length <= DAY_TICKS else 7 * DAY_TICKS
    is_seen_again = burst.start - cycle >= times.earliest or burst.end + cycle <= times.latest + times.tick
    alike = [b for b in all_bursts if b is not burst and b.arm == burst.arm and b.excess * burst.excess > 0]
    recurs = any((b.end - burst.start - 1) % cycle < length + b.end - b.start - 1 for b in alike)
    return burst.end + _AFTER * length <= times.latest and is_seen_again and not recurs


def clean(
    first: FirstPass, found: Audit, read: Callable[[AdjustedLog], FirstPass], table: Cells | None
) -> tuple[Cleaning | None, FirstPass | None]:
    """Return what is to be left out, if anything, and the pass over the rest, if there is any.

    Where `first` is over a sample of a `table`, so is that pass.
    """

    def whole(found: FirstPass) -> FirstPass:
        return cells.whole_table(found, table) if table else found

    def without(suspects: Suspects, no_click: float | None) -> FirstPass:
        return read(first.source.adjusted(suspects=suspects, cleans=True, no_click=no_click))

    def real_rows(found: FirstPass) -> int:
        return (totals := whole(found).scan.totals).rows - totals.flagged_rows

    logged, rest = whole(first), first
    totals, no_click = logged.scan.totals, _no_click(logged)
    to_count = None if no_click is None else 0.0  # labelled rows stay flagged only with a reward of 0
    reward = float(logged.by_arm[:, CLICKS].sum() + logged.scan.flagged.sums[:, CLICKS].sum())
    cleaning, bursts = Cleaning(found.ids, totals.rows, reward, totals.flagged_rows, reward), found.bursts
    if found.ids or totals.flagged_rows:
        try:
            rest = without(found.ids, to_count)
        except LogError:  # no choice of arms is left, since the same rows were read without fault before
            return cleaning, None
        bursts = list(_unexplained(bursts, whole(rest)))
    single = [burst for burst in bursts if totals.times and _came_once(burst, bursts, totals.times)]
    if rest is first and not single:
        return None, None
    suspects, left = replace(found.ids, times=tuple((burst.start, burst.end) for burst in single)), real_rows(rest)
    reward -= float(whole(rest).by_arm[:, CLICKS].sum())
    rest = without(suspects, to_count) if single else rest
    cleaning = replace(cleaning, suspects=suspects, rows=totals.rows - left, reward=reward, bursts=tuple(single))
    cleaning = replace(cleaning, burst_rows=left - real_rows(rest), bursts_kept=len(bursts) - len(single))
    return cleaning, without(suspects, no_click) if no_click else rest
