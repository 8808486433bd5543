"""Work through many rows a few at a time, so that what is made along the way stays in the cache.

In a large sample the work is shared among threads. No result depends on how many there are.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from ._types import FloatArray

Part = TypeVar("Part")
T = TypeVar("T")

#: A pass over more rows than this is shared, in this many parts.
_SHARED_FROM, _PARTS = 100_000, 16
#: NumPy copies a shorter stretch of a wide array before it works on it.
_SHORTEST = 4096

_threads: ContextVar[int] = ContextVar("threads", default=1)


def chunks(n: int, width: int = 1) -> Iterator[slice]:
    """Stretches of n rows, for work on about `width` numbers of each."""
    step = max(2**15 // max(width // 2, 1), _SHORTEST)
    return (slice(start, start + step) for start in range(0, n, step))


@contextlib.contextmanager
def on_threads(count: int) -> Iterator[None]:
    """Inside, the work that this thread shares out may use that many."""
    token = _threads.set(count)
    try:
        yield
    finally:
        _threads.reset(token)


def threads_for(n: int) -> int:
    return _threads.get() if n > _SHARED_FROM else 1


def mapped(function: Callable[[Part], T], parts: Sequence[Part], n: int) -> Iterator[T]:
    """`map`, for the parts of some work on n rows."""
    if (threads := min(threads_for(n), len(parts))) <= 1:
        yield from map(function, parts)
    else:
        with ThreadPoolExecutor(threads, "sdformula") as pool:
            yield from pool.map(function, parts)


def combined(
    function: Callable[[slice], T], n: int, width: int, combine: Callable[..., Any] = np.add
) -> T:
    """The sum of the function over the chunks, or what else `combine` makes of two results."""

    def over(part: list[slice]) -> T:
        return functools.reduce(combine, map(function, part))

    every = list(chunks(max(n, 1), width))
    size = -(-len(every) // (_PARTS if n > _SHARED_FROM else 1))
    parts = [every[start : start + size] for start in range(0, len(every), size)]
    return functools.reduce(combine, mapped(over, parts, n))


def for_each(function: Callable[[slice], object], n: int, width: int) -> None:
    """Call the function on every chunk, in any order."""
    combined(function, n, width, lambda *_: None)


def filled(function: Callable[[slice], FloatArray], n: int, width: int) -> FloatArray:
    """A number for each row, from the function of its chunk."""
    values = np.empty(n)
    for_each(lambda rows: np.copyto(values[rows], function(rows)), n, width)
    return values
