"""The count by segment, begun while another thread sums the log's users, which takes only one core.

Which rows and arms are to be counted is known only once the users have been summed, so the count begins on a guess.
It pauses when that sum ends, and is finished if the guess was right. A wrong guess therefore costs little time.
"""

from dataclasses import replace
from itertools import takewhile

from replay import stopping
from replay.summary.adjusted import AdjustedLog
from replay.summary.build import Summary
from replay.summary.calendar import calendar_of
from replay.summary.clock import clock_of
from replay.summary.first_pass import FirstPass
from replay.summary.segments import Counting, SegmentCounts, last_stretch


class HeadStart:
    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._begun: Counting | None = None

    def sum_users(self, first: FirstPass) -> None:
        """Sum each user's rows on another thread, and count by segment until that ends. Ranked lists are skipped."""
        if not first.log.segments or "user" not in first.log.columns or "position" in first.log.columns:
            return
        clock = clock_of(first)
        guess = last_stretch(first.arms, first.by_row, calendar_of(clock), clock, self._seed, arms_change=True)
        if guess.can_be_searched:
            with stopping.ThreadPool(1, "replay-users") as pool:
                users = pool.submit(lambda: first.users)
                for _ in takewhile(lambda _: not users.done(), self._counting(guess, first.source).steps):
                    pass
                stopping.result_of(users)

    def counts(self, log: AdjustedLog, summary: Summary) -> SegmentCounts:
        """Return the finished counts by segment. They do not depend on the guess, or on how far its count got."""
        rates, change = summary.rates, summary.pools.change
        counts = last_stretch(rates.arms, rates, summary.calendar, summary.clock, self._seed, arms_change=change)
        if counts.can_be_searched:
            return replace(counts, columns=self._counting(counts, log).finish())
        if self._begun:
            self._begun.finish()  # which columns are reported to have too many values must not depend on timing
        return counts

    def _counting(self, counts: SegmentCounts, log: AdjustedLog) -> Counting:
        """Return the paused count if it is of the same rows, arms and periods. Otherwise replace it with a new one."""
        if not (self._begun and (self._begun.counts, self._begun.log) == (counts, log)):
            self.close()
            self._begun = Counting(counts, log)
        return self._begun

    def close(self) -> None:
        if self._begun:
            self._begun.steps.close()
