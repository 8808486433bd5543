"""A file's table, whose columns are converted only when they are asked for."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import listing, suggestion
from .._errors import ArgumentError, DataError, DataWarning, SDFormulaError, warn
from .cells import Cells
from .delimited import read_delimited
from .excel import read_xls, read_xlsx
from .layout import Grid
from .options import Options, advice, check_options, check_size, words
from .source import load
from .spelling import matches
from .typed import read_parquet, read_stata

#: Each format's reader, its name in a message, and the options that only some formats take.
_FORMATS = {
    "text": (read_delimited, "a text file", {"sep", "encoding", "header", "skip"}),
    "xlsx": (read_xlsx, "an Excel workbook", {"sheet", "header", "skip"}),
    "xls": (read_xls, "an Excel workbook", {"sheet", "header", "skip"}),
    "stata": (read_stata, "a Stata file", set()),
    "parquet": (read_parquet, "a Parquet file", set()),
}


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: str | Sequence[str] | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    skip: int | Sequence[int] | None = None,
    na_values: str | float | Sequence[str | float] | None = None,
    text: str | Sequence[str] | None = None,
    value_labels: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, Stata, Excel or Parquet file as it was saved.

    The format, compression, encoding, separator, header and decimal mark are found from the
    content. Where a file could mean two things, the error names the option that settles it. A
    path given as `data` is read in the same way, but only in the columns that are used.

    Parameters
    ----------
    path : str or path-like
        A local file, which may be compressed with gzip, bzip2, xz or zip.
    columns : str or list of str, optional
        Read only these columns, so that a fault in another does not matter.
    sep : str, optional
        The character between the cells of a text file, or "tab" or "space".
    decimal : {".", ","}, optional
        The decimal mark; the other one then separates thousands.
    dayfirst : bool, optional
        Whether a date such as 01/02/2024 begins with the day rather than the month.
    encoding : str, optional
        The encoding of a text file that has no byte-order mark, such as "cp1251".
    sheet : str or int, optional
        A workbook's sheet, by name or by position, counting from 1.
    header : int, optional
        The line, or the sheet's row, that holds the column names, counting from 1.
    skip : int or list of int, optional
        Lines, or rows of the sheet, to leave out, counting from 1.
    na_values : str, float or list of them, optional
        More words or codes that mean missing in any column, beside blanks, NA and ".".
    text : str or list of str, optional
        Columns of labels to keep as written: digits stay text, NA is a label, and case matters.
    value_labels : bool
        Read a Stata variable whose values all have labels as categories, not as its codes.

    Returns
    -------
    pandas.DataFrame
        Columns of numbers, booleans, dates and categories.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import sdformula as sd
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pay.csv")
    ...     _ = path.write_text("Pay in 2024\\npay;group\\n1.234,5 EUR;Men\\nNA;men \\n")
    ...     sd.read_table(path)
          pay group
    0  1234.5   Men
    1     NaN   Men
    """
    table = open_table(
        path,
        sep=sep,
        decimal=decimal,
        dayfirst=dayfirst,
        encoding=encoding,
        sheet=sheet,
        header=header,
        skip=skip,
        na_values=na_values,
        text=text,
        value_labels=value_labels,
    )
    if columns is None:
        chosen = list(enumerate(table.names))
    else:
        chosen = [(table.position("columns", name), name) for name in words("columns", columns)]
    check_size(len(table), len(chosen))
    try:
        frame = pd.DataFrame({j: table.column(position) for j, (position, _) in enumerate(chosen)})
    except DataError as error:
        if columns is None:
            error.args = (f"{error} If you do not need the column, name the others in columns=.",)
        raise
    return frame.set_axis([name for _, name in chosen], axis="columns")


def open_table(path: Any, **given: Any) -> "Table":
    """Find the table in a file or a binary stream; the options are those of `read_table`."""
    options = check_options(**given)
    content, kind = load(path)
    read, description, accepted = _FORMATS[kind]
    for name in ("sep", "encoding", "sheet", "header", "skip"):
        if getattr(options, name) and name not in accepted:
            raise ArgumentError(f"{name} does not apply to {description}; leave it out.")
    with _damage_reported(description):
        return Table(read(content, options), options, description)


@contextmanager
def _damage_reported(description: str) -> Iterator[None]:
    """The readers of binary formats raise all manner of errors on a damaged file."""
    try:
        yield
    except (SDFormulaError, Warning, MemoryError):
        raise
    except Exception as error:
        raise DataError(
            f"The file looks like {description}, but cannot be read: {error!s:.200}. It may be "
            "damaged, cut short or protected by a password; save it again."
        ) from error


class Table:
    """Named columns that `data` may be. A fault in a column matters only if that one is used."""

    def __init__(self, grid: Grid, options: Options, description: str) -> None:
        self._grid, self._options, self._description = grid, options, description
        self.names = grid.names
        self._text = {self.position("text", name) for name in options.text}
        self._converted: dict[int, pd.Series] = {}
        self._marks: set[str] | None = None

    def __len__(self) -> int:
        return self._grid.n_rows

    def position(self, argument: str, name: str) -> int:
        """Where the column that an argument names stands."""
        found = matches(name, self.names)
        if len(found) != 1:
            raise ArgumentError(
                f"{argument}: the file has {'several columns named' if found else 'no column'} "
                f"{name!r}.{'' if found else suggestion(name, self.names)} The columns are: "
                f"{listing(self.names, 20)}."
            )
        return found[0]

    def column(self, position: int) -> pd.Series:
        """A column in its proper type, indexed 0, 1, ..."""
        if position not in self._converted:
            self._converted[position] = self._convert(position)
        return self._converted[position]

    def _convert(self, position: int) -> pd.Series:
        with _damage_reported(self._description):
            values = self._grid.column(position)
        if isinstance(values, pd.Series):
            return values.astype("category") if position in self._text else values
        cells = self._cells(position, values)
        if position in self._text:
            return cells.verbatim()
        series = cells.convert(self._grid.usual_decimal, self._decimal_marks)
        if self._grid.lines and series.dtype.kind in "if":
            self._doubt_total(self.names[position], series.to_numpy(float, na_value=np.nan))
        return series

    def _cells(self, position: int, values: Sequence[Any]) -> Cells:
        return Cells(self.names[position], values, self._place, self._options)

    def _decimal_marks(self) -> set[str]:
        if self._marks is None:
            self._marks = set()
            # Typed files are left out: their other columns say nothing about one stored as text.
            for position in set(range(len(self.names) if self._grid.lines else 0)) - self._text:
                self._marks |= self._cells(position, self._grid.column(position)[:10_000]).marks()
        return set(self._marks)

    def _doubt_total(self, name: str, values: np.ndarray[Any, Any]) -> None:
        last, above = values[-1], values[:-1][np.abs(values[:-1]) < 1e100]
        large = len(above) >= 10 and last > 2 * np.abs(above).max()
        if large and abs(above.sum() - last) <= 1e-6 * last < np.inf:
            warn(
                DataWarning,
                f"The last value of column {name!r} is the sum of the others. If that row holds "
                f"totals, leave it out with {advice('skip', self._grid.lines[-1])}.",
            )

    def _place(self, row: int) -> str:
        grid = self._grid
        return f"row {row + 1}" + (f" ({grid.line_name} {grid.lines[row]})" if grid.lines else "")
