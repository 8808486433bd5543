"""Timing and peak memory."""

import multiprocessing
import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tools.tables import Unavailable

#: The columns of every benchmark table; `row` fills them.
COLUMNS = ("Measure", "Result", "From")


def row(measure: str, value: float, unit: str, detail: str = "") -> tuple[str, ...]:
    """One figure, such as a ratio with the unit "x", and the measurements that it comes from."""
    return measure, f"{value:,.0f}{unit}" if value >= 100 else f"{value:.3g}{unit}", detail


def seconds(call: Callable[[], object], repeats: int = 3) -> float:
    """The best wall time of a few calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turn(first: Callable[[], object], second: Callable[[], object], repeats: int) -> list[float]:
    """The best times of two calls, alternated so that both meet the same spells of load."""
    times = [(seconds(first, 1), seconds(second, 1)) for _ in range(repeats)]
    return [min(each) for each in zip(*times, strict=True)]


def duration(time_taken: float) -> str:
    if time_taken >= 100:
        return f"{time_taken:,.0f} s"
    return f"{time_taken:.3g} s" if time_taken >= 1 else f"{1000 * time_taken:.3g} ms"


def isolated(prepare: Callable, *arguments: object) -> tuple[float, float]:
    """Seconds and peak megabytes, beyond the data, of one call in a new process.

    ``prepare(*arguments)``, a top-level function, makes the data and returns the call.
    """
    if not Path("/proc/self/clear_refs").exists():
        raise Unavailable("peak memory is read from Linux's /proc")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, prepare, arguments).result()


def _measure(prepare: Callable, arguments: tuple) -> tuple[float, float]:
    call = prepare(*arguments)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak to the present size
    before = _megabytes("VmRSS")
    return seconds(call, 1), _megabytes("VmHWM") - before


def _megabytes(field: str) -> float:
    return int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1000
