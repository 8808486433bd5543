"""How many threads can run at once, and who starts them."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

P = ParamSpec("P")
T = TypeVar("T")

_limits: list[Any] = []
_lock = threading.Lock()


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


@functools.cache
def _libraries(kind: str, package: str) -> ThreadpoolController:
    """Finding the threaded libraries is slow, so it is done once for each package."""
    return ThreadpoolController().select(user_api=kind)


def one_openmp_thread(learner: object) -> contextlib.AbstractContextManager[Any]:
    """A learner's threads spin while they wait for each other, as those of BLAS do."""
    return _libraries("openmp", type(learner).__module__).limit(limits=1)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Leave the parallelism to `workers`.

    BLAS rounds differently with its number of threads. They also spin while they wait for each
    other, so on a busy machine a run of small products can take thirty times as long.
    """
    # The limit is global to the process: the first run to start sets it, the last to end lifts it.
    with _lock:
        _limits.append(None if _limits else _libraries("blas", "numpy").limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            limit = _limits.pop()
            if limit is not None:
                limit.restore_original_limits()


def on_one_blas_thread(function: Callable[P, T]) -> Callable[P, T]:
    """The same for a whole call. Its frame is this package's, so warnings reach the user's line."""

    @functools.wraps(function)
    def limited(*args: P.args, **kwargs: P.kwargs) -> T:
        with one_blas_thread():
            return function(*args, **kwargs)

    return limited


def _after_fork() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
