"""Digest the parts of an archive on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

from pmu_quality.auditing.digest import Digest, Digester
from pmu_quality.errors import InputError
from pmu_quality.recording.recording import RecordingPart

_CONNECT_SECONDS = 15
_PARTS_IN_FLIGHT = 256  # finished digests wait in the workers' memory for their turn


def digests_on_cluster(
    digester: Digester,
    parts: Sequence[RecordingPart],
    scheduler: str | None,
    workers: int | None,
    progress: Callable[[int], None] | None,
) -> Iterator[Digest | None]:
    """In the order of the parts, so that they merge exactly as they would in one process.

    The digester travels with each task rather than being scattered, so Dask can redo a lost worker's tasks.
    """
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--workers and --scheduler need Dask. In the project's folder, run: pip install '.[cluster]'"
        ) from None

    with ExitStack() as stack:
        address: Any = scheduler or stack.enter_context(
            distributed.LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
        )
        try:
            client = stack.enter_context(distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler} ({error}). Check the address.") from None
        for start in range(0, len(parts), _PARTS_IN_FLIGHT):
            batch = parts[start : start + _PARTS_IN_FLIGHT]
            for future in [client.submit(partial(digester, part), pure=False) for part in batch]:
                try:
                    digest = future.result()
                except distributed.KilledWorker:
                    raise InputError("workers keep dying on one file. Give each worker more memory.") from None
                if progress and digest:
                    progress(digest.frames)
                yield digest
