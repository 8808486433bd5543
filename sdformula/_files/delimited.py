"""CSV and its relatives."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from .._errors import DataError
from .cells import is_numeral
from .decoding import decode
from .layout import HEAD, Grid, Row, filled, read_grid
from .options import Options, advice

_SEPARATORS = "\t;,| "
#: Stands for the separator of a file with one column, where a comma can only be part of a cell.
_NONE = "\x1f"


def read_delimited(content: bytes, options: Options) -> Grid:
    text = decode(content, options.encoding)
    separator = options.sep
    if declared := re.match(r'"?sep=([^"\n])"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() :]
    separator = separator or _separator(text, options)
    if separator == " ":
        text = re.sub(r" +$", "", text.replace("\t", " "), flags=re.MULTILINE)
    elif '" ' in text:
        # The csv module allows spaces before a quoted cell, but not after one.
        text = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', text, flags=re.MULTILINE)
    if _has_row_names(text, separator):
        text = f'""{separator}{text}'
    return read_grid(_rows(text, separator, options), options, separator)


def _lines(text: str) -> Iterator[str]:
    # Not str.splitlines, which also splits at form feeds and holds a second copy of the file.
    pieces = re.finditer(r"(?s:.{1,100000})[^\n]*\n?", text)
    return itertools.chain.from_iterable(io.StringIO(piece[0]) for piece in pieces)


def _wanted_lines(text: str, options: Options) -> Iterator[str]:
    """Lines to be left out come blank, so that a stray quote in one does no harm."""
    if not (options.header or options.skip):
        return _lines(text)
    return (
        "\n" if number < (options.header or 0) or number in options.skip else line
        for number, line in enumerate(_lines(text), 1)
    )


def _rows(text: str, separator: str, options: Options) -> Iterator[Row]:
    lines = _wanted_lines(text, options)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallows_rows(cells, separator):
                raise csv.Error("it takes in the rows that follow")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"Line {line} has a quote that is not closed, or a cell that is too long ({error}). "
            f"Correct it, or pass {advice('skip', line)} to leave the line out."
        ) from error


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether each line of a record would be a whole row, as between two ditto marks."""
    counts = {line.count(separator) for line in separator.join(cells).split("\n")}
    return len(cells) > 1 and counts == {len(cells) - 1}


def _sample(lines: list[str], separator: str) -> list[list[str]]:
    try:
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        return [cells for cells in rows if filled(cells)]
    except csv.Error:
        return []


def _separator(text: str, options: Options) -> str:
    """The character that cuts most lines, and a header above them, into equally many cells."""
    lines = list(itertools.islice(filter(str.strip, _wanted_lines(text, options)), HEAD))
    scores = {}
    for separator in _SEPARATORS:
        spaced = [line.strip() + "\n" for line in lines] if separator == " " else lines
        rows = _sample(spaced, separator)
        widths = Counter(len(cells) for cells in rows[len(rows) // 2 :])
        if not rows or (width := widths.most_common(1)[0][0]) == 1:
            continue
        # Decimal commas cut every row evenly too, but no header.
        headed = any(
            len(cells) >= max(2, width - 1) and not any(map(is_numeral, cells))
            for cells in rows[: len(rows) // 2 + 1]
        )
        if headed or len(rows[0]) > 1:
            even = sum(len(cells) == width for cells in rows) / len(rows)
            numbers = any(is_numeral(cell) for cells in rows[-5:] for cell in cells)
            scores[separator] = separator != " ", even > 0.5, headed, numbers, round(even, 1)
    # Of equals the first wins: commas occur inside cells far more often than tabs or semicolons.
    return max(scores, key=scores.__getitem__, default=_NONE)


def _has_row_names(text: str, separator: str) -> bool:
    """R's write.table starts each row with a quoted name, for which the header has no cell."""
    lines = list(itertools.islice(_lines(text), HEAD))
    rows = _sample(lines, separator)
    return (
        len(rows) > 1
        and all(line.startswith('"') for line in lines)
        and {len(cells) for cells in rows[1:]} == {len(rows[0]) + 1}
        and len({cells[0] for cells in rows[1:]}) == len(rows) - 1
        and any(cells[-1].strip() for cells in rows[1:])
    )
