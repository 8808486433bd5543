"""Timing and peak memory."""

import multiprocessing
import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tools.tables import Unavailable

#: The columns of every benchmark table; `row` fills them.
COLUMNS = ("Measure", "Result", "Target", "Met", "From")


def row(
    measure: str,
    value: float,
    unit: str,
    *,
    at_least: float | None = None,
    at_most: float | None = None,
    detail: str = "",
) -> tuple[str, ...]:
    """One figure, such as a ratio with the unit "x", and whether it meets its target."""
    target, met = "", ""
    if at_least is not None:
        target, met = f"at least {at_least:g}{unit}", "yes" if value >= at_least else "**no**"
    if at_most is not None:
        target, met = f"at most {at_most:g}{unit}", "yes" if value <= at_most else "**no**"
    result = f"{value:,.0f}{unit}" if value >= 100 else f"{value:.3g}{unit}"
    return measure, result, target, met, detail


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
