"""Running independent tasks: here, on local cores, or on a Dask cluster.

Each task carries its own random generator, so its result does not depend on where it runs.
"""

from __future__ import annotations

import concurrent.futures
import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import loky

from bayes_maint.errors import BayesMaintError, require_count
from bayes_maint.progress import track

Workers: TypeAlias = Any
"""None for the local cores where they pay, a number of processes, or a Dask client or address."""

_SECONDS_TO_JUDGE = 2.0  # Until then the first task's imports and compiling hide the pace.
_SECONDS_WORTH_A_POOL = 6.0  # A worker takes about two seconds to start.
_SECONDS_IDLE = 10  # Workers wait so long for the next step of an analysis, and then end.
_SECONDS_BETWEEN_LOOKS = 0.5  # Too short to notice, and too long to cost anything.
_SECONDS_TO_CONNECT = 15  # Half of Dask's own wait, since a wrong address is the usual cause.
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
# PyTensor's functions keep state between calls, so a worker's threads must take turns.
_TURN = threading.Lock()


def run_tasks(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    label: str,
    show: bool,
    workers: Workers,
    seconds: Sequence[float] = (),
    names: Sequence[str] = (),
) -> list[Any]:
    """Give the result of each task, in order; `seconds` are their rough costs, if known."""
    order = sorted(range(len(tasks)), key=lambda index: -seconds[index] if seconds else 0)
    if workers is None and seconds:
        pays = sum(seconds) - max(seconds) > _SECONDS_WORTH_A_POOL / 2
        workers = loky.cpu_count() if pays else 1
    ordered = {index: tasks[index] for index in order}
    done = dict(completed(function, ordered, label, show, workers, names))
    return [done[index] for index in range(len(tasks))]


def completed(
    function: Callable[[Any], Any],
    tasks: Mapping[int, Any],
    label: str,
    show: bool,
    workers: Workers,
    names: Sequence[str] = (),
) -> Iterator[tuple[int, Any]]:
    """Yield each task's key and result as soon as it is done; progress names the one in hand."""
    if isinstance(workers, str):
        results = _at_address(function, tasks, workers)
    elif hasattr(workers, "get_executor"):
        results = _on_cluster(function, tasks, workers)
    else:
        if workers is not None:
            require_count("workers, unless it is a Dask client or address,", workers)
        results = _locally(function, dict(tasks), workers)
    # Tasks are started in order, so the first that is not done is being worked on.
    waiting = dict.fromkeys(tasks)

    def in_hand() -> str:
        return names[next(iter(waiting))] if names and waiting else ""

    for key, result in track(results, len(tasks), label, show, in_hand):
        del waiting[key]
        yield key, result


def _locally(
    function: Callable[[Any], Any], waiting: dict[int, Any], processes: int | None
) -> Iterator[tuple[int, Any]]:
    cores = 1 if multiprocessing.current_process().daemon else processes or loky.cpu_count()
    start = time.perf_counter()
    total = len(waiting)
    while waiting:
        elapsed = time.perf_counter() - start
        ahead = elapsed * len(waiting) / max(total - len(waiting), 1)
        pays = processes or (elapsed > _SECONDS_TO_JUDGE and ahead > _SECONDS_WORTH_A_POOL)
        if pays and min(cores, len(waiting)) > 1:
            break
        key = next(iter(waiting))
        yield key, function(waiting.pop(key))
    if not waiting:
        return
    # Unlike multiprocessing, loky neither forks nor runs the user's script again.
    watching = {"initializer": _end_with_parent, "initargs": (os.getpid(),)}
    pool = loky.get_reusable_executor(cores, timeout=_SECONDS_IDLE, env=_ONE_THREAD, **watching)
    is_done = False
    try:
        yield from _gathered(pool, function, waiting)
        is_done = True
    except loky.BrokenProcessPool as error:
        raise BayesMaintError(
            "A worker process ended before its task did, perhaps for want of memory. Try fewer "
            "workers."
        ) from error
    finally:
        if not is_done:
            pool.shutdown(kill_workers=True)


def _end_with_parent(parent: int) -> None:
    """Make a worker end when its parent has, since one that is killed cannot tell it to."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        os.kill(os.getpid(), signal.SIGTERM)

    # Where a launcher stands between the two, as on Windows, the parent cannot be watched so.
    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()


def _at_address(
    function: Callable[[Any], Any], tasks: Mapping[int, Any], address: str
) -> Iterator[tuple[int, Any]]:
    try:
        import distributed
    except ImportError:
        raise BayesMaintError('A cluster needs Dask: pip install "bayes-maint[dask]".') from None
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BayesMaintError(
            f"No Dask scheduler answers at {address!r} ({error}). Check the address."
        ) from None
    with client:
        yield from _on_cluster(function, tasks, client)


def _on_cluster(
    function: Callable[[Any], Any], tasks: Mapping[int, Any], client: Any
) -> Iterator[tuple[int, Any]]:
    pool = client.get_executor(pure=False)
    try:
        yield from _gathered(pool, function, tasks)
    finally:
        pool.shutdown(wait=False)


def _gathered(
    pool: Any, function: Callable[[Any], Any], tasks: Mapping[int, Any]
) -> Iterator[tuple[int, Any]]:
    keys = {pool.submit(_alone, function, task): key for key, task in tasks.items()}
    for future in concurrent.futures.as_completed(keys):
        yield keys[future], future.result()


def _alone(function: Callable[[Any], Any], task: Any) -> Any:
    import threadpoolctl

    with _TURN, threadpoolctl.threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        return function(task)
