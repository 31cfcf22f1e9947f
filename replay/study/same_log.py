"""On a worker, the check that its log is the one that was summarised, made in the same pass as the replay."""

from collections.abc import Generator, Iterator, Mapping

from adapters import Batch, Log, LogError
from replay.summary.adjusted import AdjustedLog
from replay.summary.build import Summary
from replay.summary.scan import BasicScan, scanning


def not_the_same(log: Log) -> LogError:
    return LogError(f"{log.name} is not the same log on a worker as here. Put it on storage that all share.")


class CheckedLog:
    """A log's batches for the engine. Nothing that was played on them counts until `finish` has returned."""

    def __init__(self, log: AdjustedLog, summary: Summary, columns: Mapping[str, str]) -> None:
        self._log, self._expected = log, summary.reading
        self._first_pass: Generator[Batch, None, None] | None = None
        if log.as_read.columns != columns:
            raise not_the_same(log.as_read)
        # The compiled loops trust every index, and those of features, slots and pools are not checked on the way.
        if summary.reading.features or summary.pages or summary.pools.ends is None:
            self.finish()

    def batches(self, *, time: bool = False, context: bool = False) -> Iterator[Batch]:
        if self._first_pass is None and not context:
            self._first_pass = self._checked(time)
            return (batch for batch in self._first_pass)  # a reader that stops early closes only this
        self.finish()
        return self._log.batches(time=time, context=context)

    def finish(self) -> None:
        """Read whatever the first pass has left."""
        self._first_pass = self._first_pass or self._checked(False)
        for _ in self._first_pass:
            pass

    def close(self) -> None:
        if self._first_pass:
            self._first_pass.close()

    def _checked(self, time: bool) -> Generator[Batch, None, None]:
        log, expected, found, rows = self._log.as_read, self._expected, BasicScan(), 0
        for batch in scanning(log, self._log.batches(time=time), found):
            rows += len(batch.arm)
            if rows > expected.rows or len(log.arms) > len(expected.arms_as_met):
                raise not_the_same(log)
            yield batch
        if found.fingerprint != expected.fingerprint or list(log.arms) != expected.arms_as_met:
            raise not_the_same(log)
