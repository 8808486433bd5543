"""Run numbered blocks on this thread, on a thread pool, or on the user's executor."""

import importlib
import os
import pickle
import threading
import uuid
import warnings
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any, TypeAlias

from .._arguments import check_integer, is_number
from .._cores import one_blas_thread, usable_cores
from .._errors import ArgumentError

Blocks: TypeAlias = Callable[[int], Any]
Finished: TypeAlias = Generator[tuple[int, Any], None, None]

MAX_THREADS = 1024


def check_workers(workers: Any) -> int | Executor:
    """A number of threads, or an executor."""
    if workers is None:
        return usable_cores()
    if isinstance(workers, Executor):
        return workers
    if hasattr(workers, "get_executor"):  # a Dask client
        return workers.get_executor()
    if is_number(workers) and workers >= 1:
        return check_integer("workers", workers, 1, MAX_THREADS)
    raise ArgumentError(
        "workers must be None (all cores), a positive number of threads or a "
        f"concurrent.futures.Executor; got {workers!r:.60}."
    )


def run_blocks(blocks: Blocks, count: int, workers: int | Executor) -> Finished:
    """Yield each block's position and result as it finishes. Closing cancels the rest."""
    with one_blas_thread():
        if isinstance(workers, ThreadPoolExecutor):
            yield from _gather(lambda position: workers.submit(blocks, position), count, 256)
        elif isinstance(workers, Executor) and hasattr(getattr(workers, "_client", 0), "scatter"):
            yield from _on_dask(blocks, count, workers)
        elif isinstance(workers, Executor):
            yield from _on_processes(blocks, count, workers)
        elif min(workers, count) == 1:
            yield from ((position, blocks(position)) for position in range(count))
        else:
            with ThreadPoolExecutor(min(workers, count), "sdformula") as pool:
                yield from _gather(
                    lambda position: pool.submit(blocks, position), count, 4 * workers
                )


def _gather(
    submit: Callable[[int], Future[Any]],
    count: int,
    window: int,
    resubmit: Callable[[int], Future[Any]] | None = None,
) -> Finished:
    """Keep `window` blocks under way. A result of None asks for the block to be resubmitted."""
    running: dict[Future[Any], int] = {}
    started = 0
    try:
        while started < count or running:
            while started < count and len(running) < window:
                running[submit(started)] = started
                started += 1
            # The timeout lets Ctrl-C through on Windows, where a plain wait ignores it.
            for future in wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
                position, result = running.pop(future), future.result()
                if result is None and resubmit is not None:
                    running[resubmit(position)] = position
                else:
                    yield position, result
    finally:
        for future in running:
            future.cancel()


def _on_dask(blocks: Blocks, count: int, executor: Any) -> Finished:
    # As the result of a task, unlike scattered data, the blocks survive the loss of any worker.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = executor._client.submit(pickle.loads, _serialise(blocks), pure=False)
    window = max(64, 4 * sum(executor._client.nthreads().values()))
    yield from _gather(lambda position: executor.submit(_run, shared, position), count, window)


def _on_processes(blocks: Blocks, count: int, executor: Executor) -> Finished:
    # An executor cannot address its workers, so each keeps the data and says when it lacks them.
    payload, key = _serialise(blocks), uuid.uuid4().hex
    width = getattr(executor, "_max_workers", None) or os.cpu_count() or 1

    def with_data(position: int) -> Future[Any]:
        return executor.submit(_run_kept, key, position, payload)

    def submit(position: int) -> Future[Any]:
        if position < width:
            return with_data(position)
        return executor.submit(_run_kept, key, position, None)

    yield from _gather(submit, count, width + 1, with_data)


def _serialise(blocks: Blocks) -> bytes:
    try:
        pickler: Any = importlib.import_module("cloudpickle")
    except ImportError:
        pickler = pickle
    try:
        return pickler.dumps(blocks)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise ArgumentError(
            f"workers= runs in other processes, and the work cannot be sent there ({error}). "
            "Define your functions at the top level of a module, or install cloudpickle."
        ) from error


_kept: dict[str, Blocks] = {}
_lock = threading.Lock()


def _run_kept(key: str, position: int, payload: bytes | None) -> Any:
    with _lock:
        if key not in _kept and payload is not None:
            _kept[key] = pickle.loads(payload)
            for old in list(_kept)[:-2]:
                del _kept[old]
        blocks = _kept.get(key)
    return None if blocks is None else _run(blocks, position)


def _run(blocks: Blocks, position: int) -> Any:
    with one_blas_thread():
        return blocks(position)


def _after_fork() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
