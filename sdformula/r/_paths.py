"""A file as R's `data`: its columns cross to R, which evaluates the formula."""

import os
import warnings
from typing import Any

import pandas as pd

from .._errors import SDFormulaWarning
from .._files import read_table
from .._formula.frames import Frame


def system_path(path: Any) -> Any:
    """R's path as this Python can open it. In the C locale it knows only ASCII."""
    try:
        os.fsencode(path)
    except UnicodeEncodeError:
        return os.fsdecode(path.encode("utf-8", "surrogateescape"))
    except TypeError:
        pass  # read_table says what a path is
    return path


def file_columns(path: str, wanted: list[str]) -> dict[str, Any]:
    """Those of the wanted names that a file has as columns, and its header in their spelling.

    `codes` has, for each labelled column, the code of each label.
    """
    frame = Frame(path)
    found = {position: name for name in wanted for position in frame.find(name)}
    columns = {name: frame.column(name) for name in wanted if frame.find(name)}
    return {
        "names": [found.get(position, name) for position, name in enumerate(frame.names)],
        "columns": columns,
        "codes": _codes(path, columns),
    }


def _codes(path: str, columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
    labelled = [name for name, each in columns.items() if getattr(each.dtype, "ordered", False)]
    if not labelled:
        return {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SDFormulaWarning)  # the first reading gave them
        tables = {name: read_table(path, columns=[name], value_labels=False) for name in labelled}
    return {
        name: table.iloc[:, 0].groupby(columns[name].array, observed=True).first()
        for name, table in tables.items()
        if table.dtypes.iloc[0].kind in "iuf"
    }
