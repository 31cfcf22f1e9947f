"""`--scheduler`: the same groups of runs, done by a Dask cluster.

Every run draws from streams named after it, so it counts the same wherever it is played, and again if a worker dies.
"""

import logging
import os
import pickle
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import adapters
from adapters import LogError, ReadOptions
from adapters.extras import how_to_install
from adapters.sources.paths import is_s3
from replay.engine import drive
from replay.engine.drive import ArmSums
from replay.engine.plan import Plan, RunGroup, Tally
from replay.engine.world import LoggedArms, World
from replay.errors import UsageError
from replay.progress import Advance, unwatched
from replay.runs.prepared import Workers
from replay.runs.request import Request
from replay.study import groups
from replay.study.evaluate import Ask
from replay.study.same_log import CheckedLog, not_the_same
from replay.summary.adjusted import AdjustedLog
from replay.version import __version__

T = TypeVar("T")

_CONNECT_SECONDS, _FIRST_WORKER_SECONDS, _NEXT_WORKER_SECONDS = 4, 10, 60


def _on_worker(version: str, job: bytes) -> Any:
    if version != __version__:
        raise UsageError(f"A worker has barbar-replay {__version__} and this machine {version}. Install the same one.")
    return pickle.loads(job)()


def _replay(
    source: Any,
    reading: ReadOptions,
    columns: dict[str, str],
    world: LoggedArms,
    plan: Plan,
    run_groups: Sequence[RunGroup],
) -> tuple[list[Tally], ArmSums | None]:
    with closing(adapters.open_log(source, reading)) as opened:
        size = world.summary.reading.sample_of
        log = AdjustedLog(opened.sampled(size) if size else opened, world.summary.reading.adjustment)
        for order in world.summary.reading.reorderings:
            for _ in log.batches(time=True):  # a log can be reordered only after a finished pass
                pass
            log = log.reordered(order)
        with closing(CheckedLog(log, world.summary, columns)) as checked:
            played = drive.play(checked, world, plan, run_groups, 1, unwatched)
            checked.finish()
        return played


def _study_groups(source: Any, request: Request, ask: Ask, among: int, which: slice) -> list[groups.Studied]:
    with closing(adapters.open_log(source, request.reading)) as log:
        if len(parts := log.groups()) != among:
            raise not_the_same(log)
        return groups.study_groups(parts[which], among, request, ask, 1, unwatched)


def _woven(parts: Sequence[Sequence[T]]) -> list[T]:
    """Undo a deal of items to several hands."""
    return [parts[index % len(parts)][index // len(parts)] for index in range(sum(map(len, parts)))]


@dataclass(frozen=True)
class Cluster(Workers):
    """It counts the threads of all its workers. Each gets one task, and so reads the log for itself."""

    client: Any
    request: Request
    source: Any

    def _hands(self, items: int) -> list[slice]:
        hands = min(self.count, items)
        return [slice(hand, None, hands) for hand in range(hands)]

    def _do(self, jobs: Sequence[Callable[[], T]], advance: Advance) -> list[T]:
        import cloudpickle

        futures = [self.client.submit(_on_worker, __version__, cloudpickle.dumps(job), pure=False) for job in jobs]
        waiting, staffed = set(futures), time.monotonic()
        try:
            while waiting:
                time.sleep(0.05)
                for future in [future for future in waiting if future.done()]:
                    future.result()
                    waiting.remove(future)
                    advance(1 / len(futures))
                if self.client.nthreads():
                    staffed = time.monotonic()
                elif time.monotonic() - staffed > _NEXT_WORKER_SECONDS:
                    raise UsageError("The cluster has lost all its workers. Start some, and run the command again.")
            return [future.result() for future in futures]
        except LogError as error:
            raise LogError(f"On a worker: {error}") from error
        except UsageError:
            raise
        except Exception as error:
            raise UsageError(
                f"The cluster failed: {type(error).__name__}: {error}. Check that the scheduler is still up, and that "
                "it and every worker have barbar-replay installed."
            ) from error

    def play_groups(
        self, log: AdjustedLog | None, world: World, plan: Plan, run_groups: Sequence[RunGroup], advance: Advance
    ) -> tuple[list[Tally], ArmSums | None]:
        job = partial(drive.play, None, world, plan, jobs=1, advance=unwatched)
        if log and isinstance(world, LoggedArms):
            job = partial(_replay, self.source, self.request.reading, log.as_read.columns, world, plan)
        parts = self._do([partial(job, run_groups[hand]) for hand in self._hands(len(run_groups))], advance)
        return _woven([tallies for tallies, _ in parts]), parts[0][1]

    def study_groups(self, among: int, ask: Ask, advance: Advance) -> list[groups.Studied]:
        job = partial(_study_groups, self.source, self.request, ask, among)
        return _woven(self._do([partial(job, hand) for hand in self._hands(among)], lambda done: advance(done * among)))


def _for_workers(source: Any) -> Any:
    """Workers have a working folder of their own, and no standard input."""
    if isinstance(source, list | tuple):
        return [_for_workers(item) for item in source]
    if not isinstance(source, str | os.PathLike) or "://" in (path := os.fsdecode(source)) or is_s3(path):
        return source
    if path == "-":
        raise UsageError("A cluster's workers cannot read standard input. Put the log on storage that they share.")
    return os.path.abspath(os.path.expanduser(path))


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Sending large graph")
            yield
    finally:
        logger.setLevel(level)


@contextmanager
def connect(request: Request, source: Any) -> Iterator[Cluster]:
    address, source = request.options.scheduler, _for_workers(source)
    try:
        from distributed import Client
    except ImportError:
        raise UsageError(f"--scheduler needs Dask. {how_to_install('cluster')}") from None
    with _quiet():
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            raise UsageError(
                f"Cannot reach a Dask scheduler at {address} ({error}). Check the address: tcp://HOST:8786."
            ) from error
        with closing(client):
            try:
                client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
            except TimeoutError:
                raise UsageError(
                    f"The scheduler at {address} has no workers. Start one: dask worker {address}"
                ) from None
            yield Cluster(max(1, sum(client.nthreads().values())), client, request, source)
