"""Find the table among the rows of a text file or a sheet: titles above it, notes below it."""

import itertools
import re
from array import array
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from .._errors import DataError, DataWarning, warn
from .cells import is_numeral, is_word
from .options import Options, advice, check_size
from .spelling import tidy

#: A line's number in the file, and its cells.
Row: TypeAlias = tuple[int, list[Any]]

#: The header is sought, and the columns' kinds are judged, in this many rows.
HEAD = 200
_TAIL = 20
_BATCH = 512
_TOTAL = re.compile(
    r"(grand |sub)?totals?( g[eé]n[eé]ral)?|totale|totaal|sum|summe|gesamt|average|mean",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Grid:
    """What every format is read into."""

    names: list[str]
    n_rows: int
    #: A column by position: typed, or cells that are still to be converted.
    column: Callable[[int], pd.Series | Sequence[Any]]
    #: Each row's line in a text file or row in a sheet, and the words for that.
    lines: Sequence[int] = ()
    line_name: str = "line"
    #: The decimal mark that usually goes with the file's separator.
    usual_decimal: str | None = None


def filled(cells: Iterable[Any]) -> int:
    return sum(1 for cell in cells if not isinstance(cell, str) or cell.strip())


def read_grid(rows: Iterable[Row], options: Options, separator: str | None) -> Grid:
    """Lay out the rows of a text file with this separator, or of a sheet if there is none."""
    line_name = "sheet row" if separator is None else "line"
    if options.header or options.skip:
        rows = (r for r in rows if r[0] >= (options.header or 0) and r[0] not in options.skip)
    kept = (row for row in rows if row[1] and (str(row[1][0]).strip() or filled(row[1])))
    head = list(itertools.islice(kept, HEAD))
    if options.header and (not head or head[0][0] != options.header):
        raise DataError(f"header={options.header}, but the file has nothing on that {line_name}.")
    if not head:
        raise DataError("The file is empty.")
    start = 0 if options.header else _header_position(head, line_name)
    header = head[start][1]
    width = len(header) if separator else max(len(cells) for _, cells in head[start:])
    check_size(1, width)
    header = header + [""] * (width - len(header))
    body = _without_notes(itertools.chain(head[start + 1 :], kept), head[start + 1 :], line_name)
    body = _squared(body, header, separator)

    lines = array("q")
    pieces: list[list[Any]] = [[] for _ in header]
    while batch := list(itertools.islice(body, _BATCH)):
        numbers, records = zip(*batch, strict=True)
        lines.extend(numbers)
        check_size(len(lines), width)
        # Joined, a text file's cells take no more memory than the file, until one is asked for.
        for piece, cells in zip(pieces, zip(*records, strict=True), strict=True):
            piece.extend(["\0".join(cells)] if separator else cells)

    def cells_of(piece: list[Any]) -> list[Any]:
        return "\0".join(piece).split("\0") if separator and piece else piece

    names = [tidy(str(cell)) for cell in header]
    names[0] = re.sub(r"^# (?=\S+$)", "", names[0])  # as numpy.savetxt writes a header
    used = [j for j, name in enumerate(names) if name or not _is_filler(cells_of(pieces[j]))]
    return Grid(
        names=[names[j] or f"column{j + 1}" for j in used],
        n_rows=len(lines),
        column=lambda position: cells_of(pieces[used[position]]),
        lines=lines,
        line_name=line_name,
        usual_decimal={",": ".", ";": ","}.get(separator or ""),
    )


def _is_filler(cells: list[Any]) -> bool:
    """Whether a column without a name is empty, or only numbers the rows."""
    counts = (all(str(cell).strip() == str(j) for j, cell in enumerate(cells, k)) for k in (0, 1))
    return not filled(cells) or any(counts)


def _header_position(head: list[Row], line_name: str) -> int:
    rows = [cells for _, cells in head]
    later = rows[len(rows) // 2 :]
    width = Counter(map(len, later)).most_common(1)[0][0]
    full = sorted(map(filled, later))[len(later) // 2]
    numeric = [
        j
        for j in range(width)
        if sum(is_numeral(cell) - is_word(cell) for cells in later for cell in cells[j : j + 1]) > 0
    ]

    def count(cells: list[Any], test: Callable[[Any], bool]) -> int:
        return sum(test(cells[j]) for j in numeric if j < len(cells))

    def rank(position: int) -> tuple[Any, ...]:
        line, cells = head[position]
        adjoins = position + 1 < len(head) and head[position + 1][0] == line + 1
        remark = str(cells[0]).startswith("#")
        others = [other for other in later if other != cells]
        # A row of data with a stray word gives itself away by labels that other rows have too.
        recurs = any(a == b != "" for other in others for a, b in zip(cells, other, strict=False))
        words = count(cells, is_word) - count(cells, is_numeral)
        prose = any(re.search(r"\S \S+ \S|: ", str(cell)) for cell in cells)
        shape = len(cells) == width, filled(cells)
        return not recurs, words, shape, not remark, adjoins, not prose

    wide = [j for j, cells in enumerate(rows) if 2 * filled(cells) > full]
    if not numeric:
        return next((j for j in wide if len(rows[j]) == width), wide[0])
    # The data begin at the latest with a full row of numbers; the header is the best row above.
    data = (
        j for j in wide if filled(rows[j]) >= full and 2 * count(rows[j], is_numeral) > len(numeric)
    )
    first = next(data, len(rows))
    numbers = [
        str(cell).strip() for cells in rows[first : first + 1] for cell in cells if is_numeral(cell)
    ]
    years = len(numbers) > 1 and all(re.fullmatch(r"(19|20)\d\d", number) for number in numbers)
    above = [j for j in wide if j < first]
    if above and count(rows[max(above, key=rank)], is_word):
        return max(above, key=rank)
    if years or first == len(rows):
        return first if years else wide[0]
    line = head[first][0]
    raise DataError(
        f"The table seems to have no header: {line_name} {line} already holds numbers. Add a row "
        f"of column names, or, if these are the names, pass {advice('header', line)}."
    )


def _without_notes(body: Iterator[Row], sample: list[Row], line_name: str) -> Iterator[Row]:
    """Leave out remarks under the table, and refuse a row of totals."""
    tail = deque(itertools.islice(body, _TAIL))
    for row in body:
        tail.append(row)
        yield tail.popleft()
    early = [cells for _, cells in sample[: (len(sample) + 1) // 2]]
    wide = any(filled(cells) > 1 for cells in early)
    while wide and len(tail) > 1 and _is_note(tail[-1][1]):
        tail.pop()
    labels = {str(cell).strip().casefold() for cells in early for cell in cells}
    for line, cells in list(tail)[-3:]:
        for cell in (str(cell).strip() for cell in cells):
            if _TOTAL.fullmatch(cell.rstrip(":")) and cell.casefold() not in labels:
                raise DataError(
                    f"The table ends with a summary, not an observation: {line_name} {line} holds "
                    f"{cell!r}. Delete it, or pass {advice('skip', line)}; if it is an "
                    "observation, rename it."
                )
    yield from tail


def _is_note(cells: list[Any]) -> bool:
    first = next(cell for cell in cells if filled([cell]))
    if not is_word(first):
        return False
    if re.match(r"\s*(\*|# |(sources?|notes?)\s*:)", first, re.IGNORECASE):
        return not any(map(is_numeral, cells)) or ":" in first
    return filled(cells) == 1 and first is cells[0] and bool(re.search(r"\S \S|^\W{3,}$", first))


def _squared(body: Iterator[Row], header: list[Any], separator: str | None) -> Iterator[Row]:
    """Give each row the header's width, and leave out repeats of the header."""
    width = len(header)
    named = max(j for j, cell in enumerate(header) if filled([cell])) + 1
    short: list[int] = []
    spilled: list[int] = []
    rows = 0
    for line, cells in body:
        rows += 1
        # One cell too many is empty if the row's last was, or lands under a padded header.
        if separator and len(cells) > named and (named == width or cells[named].strip()):
            spilled.append(line)
        if len(cells) != width:
            if separator and filled(cells[width:]):
                raise DataError(
                    f"Line {line} has {len(cells)} cells, but the header has {width}. Put quotes "
                    f"around cells that hold {separator!r}; or pass {advice('skip', line)} to "
                    "leave the line out, or the option sep or header if either was misjudged."
                )
            if separator and len(cells) < named:
                short.append(line)
            cells = cells[:width] + [""] * (width - len(cells))
        if cells != header or named == 1:
            yield line, cells
    if 0 < len(spilled) < rows / 2:
        warn(
            DataWarning,
            f"Lines that run past the last named column: {len(spilled):,}, the first being line "
            f"{spilled[0]}. If a cell there holds {separator!r} without quotes, the cells after it "
            "were read into the wrong columns.",
        )
    if short:
        warn(
            DataWarning,
            f"Lines with fewer cells than the header: {len(short):,}, the first being line "
            f"{short[0]}. Their last columns were read as missing, which is wrong if the cells "
            "left out were earlier ones or the file was cut short.",
        )
