"""Work on the parts of a recording on a Dask cluster."""

import logging
import os
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from importlib import import_module
from itertools import chain
from typing import Any, TypeVar

from pmu_quality.errors import InputError
from pmu_quality.formats.limits import MEGABYTE
from pmu_quality.jobs.slices import sliced
from pmu_quality.recording.recording import Recording, RecordingPart

Result = TypeVar("Result")

_CONNECT_SECONDS, _FIRST_WORKER_SECONDS = 15, 300
_MOST_BYTES, _BULKY_BYTES = 2000 * MEGABYTE, 100 * MEGABYTE  # of the files in one task
# For each thread of the cluster. Finished results wait in the workers' memory for their turn.
_TASKS_AHEAD, _BULKY_AHEAD = 16, 1
# Dask has glibc hand every freed array back to the system, and faulting the pages in again doubles a worker's time.
_KEPT_BYTES = 512 * MEGABYTE
_LOCAL_CONFIG = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": _KEPT_BYTES,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": _KEPT_BYTES,
    "distributed.nanny.pre-spawn-environ.MALLOC_ARENA_MAX": 1,
    "distributed.worker.profile.enabled": False,  # it is for the dashboard, and stops the work 100 times a second
}


def check_cluster(workers: int | None, scheduler: str | None) -> None:
    if scheduler == "" or (workers is not None and (workers < 1 or scheduler)):
        raise InputError(
            "give either --workers, with at least 1, to start a local cluster, or --scheduler to join one."
        )


def on_cluster(
    work: Callable[[RecordingPart], Result],
    parts: Sequence[RecordingPart],
    scheduler: str | None,
    workers: int | None,
    bulky: bool = False,
) -> Generator[Result, None, None]:
    """The results in the order of the parts, so that they merge exactly as they would in one process.

    Large files are sliced: finely if the results are `bulky`, which is to say that they grow with the frames.
    `work` travels with each task rather than being scattered, so Dask can redo a lost worker's tasks.
    """
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--workers and --scheduler need Dask. In the project's folder, run: pip install '.[cluster]'"
        ) from None

    with _client(distributed, scheduler, workers) as client:
        try:
            waiting: deque[Any] = deque()
            threads = max(sum(client.nthreads().values()), workers or 1)
            for part in sliced(parts, threads, _BULKY_BYTES if bulky else _MOST_BYTES):
                waiting.append(client.submit(partial(work, part), pure=False))
                if len(waiting) > (_BULKY_AHEAD if bulky else _TASKS_AHEAD) * max(
                    sum(client.nthreads().values()), threads
                ):
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        except distributed.KilledWorker:
            raise InputError("workers keep dying on one file. Give each worker more memory.") from None
        except (CancelledError, distributed.client.ClosedClientError, distributed.comm.CommClosedError):
            raise InputError("the Dask scheduler stopped or cancelled the work. See its log, and run again.") from None
        except InputError as error:
            if scheduler is None:
                raise
            raise InputError(f"{error}\nA worker met this. Every worker must see the files at the same path.") from None


def all_blocks(
    parts: Sequence[RecordingPart], frames: int, scheduler: str | None, workers: int | None
) -> Generator[Recording, None, None]:
    """The parts' frames in blocks of at most this many, read here or by a cluster."""
    check_cluster(workers, scheduler)
    if not (workers or scheduler):
        yield from (block for part in parts for block in part.blocks(frames))
        return
    with closing(on_cluster(partial(_blocks, frames), parts, scheduler, workers, bulky=True)) as results:
        yield from chain.from_iterable(results)


def _blocks(frames: int, part: RecordingPart) -> list[Recording]:
    return list(part.blocks(frames))


@contextmanager
def _client(distributed: Any, scheduler: str | None, workers: int | None) -> Iterator[Any]:
    with ExitStack() as stack:
        address = scheduler or stack.enter_context(_local_cluster(distributed, workers))
        try:
            client = stack.enter_context(distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler} ({error}). Check the address.") from None
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"the scheduler at {scheduler} has no worker. Run: dask worker {scheduler}") from None
        yield client


@contextmanager
def _local_cluster(distributed: Any, workers: int | None) -> Iterator[Any]:
    environment = dict(os.environ)
    try:
        with (
            import_module("dask.config").set(_LOCAL_CONFIG),
            distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",  # with None, Dask still serves HTTP, on a fixed port
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,  # a worker would log a traceback for each fault in a file
            ) as cluster,
        ):
            yield cluster
    finally:  # Dask hands the workers their settings through this process's environment, and leaves them there
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)
