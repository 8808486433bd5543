"""Cut draws into seeded blocks. A block's numbers depend on the seed and its position alone."""

import contextlib
import numbers
import sys
import zlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._arguments import check_integer
from .._errors import ArgumentError
from .._types import Progress, Rng, Workers
from .workers import check_workers, run_blocks

MAX_RESAMPLES = 1_000_000

#: ``task(generator, size)`` returns an array with `size` rows. It must not change shared state,
#: and must be picklable to run in other processes.
Task: TypeAlias = Callable[[np.random.Generator, int], NDArray[Any]]
Finish: TypeAlias = Callable[[NDArray[Any]], NDArray[Any]]
T = TypeVar("T")

_replication: ContextVar[np.random.Generator | None] = ContextVar("replication", default=None)


@contextlib.contextmanager
def replication(generator: np.random.Generator) -> Iterator[None]:
    """Inside, a test left to its defaults takes its seed from `generator` and uses one thread."""
    token = _replication.set(generator)
    try:
        yield
    finally:
        _replication.reset(token)


def draws_per_block(work: float, most: int = 32) -> int:
    """A block size for draws that each touch about `work` numbers: a few megabytes in all."""
    return int(max(1, min(most, 2**19 // max(work, 1))))


class Resampler:
    """The options shared by everything that resamples, checked, with the seed fixed."""

    def __init__(
        self, n_resamples: int, rng: Rng, workers: Workers = None, progress: Progress = False
    ) -> None:
        self.n_resamples = check_integer("n_resamples", n_resamples, 1, MAX_RESAMPLES)
        if not (isinstance(progress, bool) or progress == "auto"):
            raise ArgumentError(f"progress must be True, False or 'auto'; got {progress!r}.")
        outer = _replication.get()
        if outer is not None:
            rng = outer if rng is None else rng
            workers = 1 if workers is None else workers
            progress = progress is True
        self.workers = check_workers(workers)
        self.progress = progress
        self.seed = _seed(rng)

    def generator(self, stream: str) -> np.random.Generator:
        """Random numbers for a named purpose, such as "directions", apart from the draws."""
        return _generator(self.seed, stream, 0)

    def in_place(self, least: int = 1) -> "Resampler":
        """The same seed and at least this many draws, for draws too quick to be worth sending."""
        return Resampler(max(self.n_resamples, least), self.seed, 1, False)

    def run(
        self,
        task: Task,
        block_size: int = 32,
        *,
        total: int | None = None,
        stream: str = "draws",
        then: Finish | None = None,
        together: int = 1,
    ) -> NDArray[Any]:
        """Stack `total` rows (by default `n_resamples`) of the task, in block order.

        `block_size` decides which random numbers each draw gets, so derive it from the problem
        (see `draws_per_block`), never from the workers. Keep a block well under a second: an
        interrupt waits for the blocks under way. The same stream repeats the same numbers.

        `then` takes the task's rows to the result, from whole blocks of about `together` draws.
        """
        total = self.n_resamples if total is None else total
        count = max(together // block_size, 1)
        blocks = _Blocks(task, self.seed, stream, block_size, total, count, then)
        results: list[Any] = [None] * -(-total // (block_size * count))
        with (
            self._bar(total, stream) as advance,
            contextlib.closing(run_blocks(blocks, len(results), self.workers)) as finished,
        ):
            for position, result in finished:
                results[position] = result
                advance(len(result))
        return np.concatenate(results)

    @property
    def threads(self) -> int:
        """For work that stays in this process."""
        return self.workers if isinstance(self.workers, int) else 1

    def map(self, function: Callable[[int], T], count: int) -> list[T]:
        """The function of 0, 1, 2 and so on, on this process's threads."""
        with contextlib.closing(run_blocks(function, count, self.threads)) as finished:
            results = dict(finished)
        return [results[position] for position in range(count)]

    @contextlib.contextmanager
    def _bar(self, total: int, unit: str) -> Iterator[Callable[[int], object]]:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if not self.progress or (self.progress == "auto" and not watched):
            yield lambda count: None
            return
        from tqdm import tqdm

        delay = 2 if self.progress == "auto" else 0
        with tqdm(total=total, unit=f" {unit}", delay=delay, leave=False) as bar:
            yield bar.update


@dataclass(frozen=True)
class _Blocks:
    task: Task
    seed: int
    stream: str
    size: int
    total: int
    #: How many blocks one call takes.
    count: int
    then: Finish | None

    def __call__(self, group: int) -> NDArray[Any]:
        parts = [
            self.task(_generator(self.seed, self.stream, position + 1), min(self.size, left))
            for position in range(group * self.count, (group + 1) * self.count)
            if (left := self.total - position * self.size) > 0
        ]
        rows = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return rows if self.then is None else self.then(rows)


def _generator(seed: int, stream: str, position: int) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(stream.encode()), position))
    return np.random.Generator(np.random.SFC64(sequence))


def _seed(rng: Any) -> int:
    if isinstance(rng, numbers.Integral) and int(rng) >= 0:
        return int(rng)
    try:
        # Small enough for R's integers and for JSON.
        return int(np.random.default_rng(rng).integers(2**31 - 1))
    except (TypeError, ValueError) as error:
        raise ArgumentError(
            f"rng must be None, a non-negative integer or a NumPy generator; got {rng!r:.60}."
        ) from error
