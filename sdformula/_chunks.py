"""Work through many rows a few at a time, so that what is made along the way stays in the cache."""

from collections.abc import Iterator


def chunks(n: int, width: int = 1) -> Iterator[slice]:
    """Stretches of n rows, for work on about `width` numbers of each."""
    step = max(2**15 // max(width // 2, 1), 2048)
    return (slice(start, start + step) for start in range(0, n, step))
