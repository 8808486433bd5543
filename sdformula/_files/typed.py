"""Stata and Parquet, whose columns come with their types."""

import io
from collections import Counter
from typing import Any

import pandas as pd

from .._errors import DataWarning, import_extra, warn
from .cells import MISSING, number_codes
from .layout import Grid
from .options import Options, advice, check_size
from .spelling import tidy


def read_stata(content: bytes, options: Options) -> Grid:
    # The value labels come last, so a file cut short could lose them unnoticed.
    if content.startswith(b"<stata_dta>") and b"</stata_dta>" not in content[-1024:]:
        raise EOFError("its end is missing")
    with pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as reader:
        frame = reader.read()
        label_sets = reader.value_labels() if options.value_labels else {}
        # pandas has no public record of which set of labels belongs to which variable.
        set_names = reader._lbllist
    check_size(*frame.shape)

    def column(position: int) -> pd.Series | list[Any]:
        values = frame.iloc[:, position]
        labels = label_sets.get(set_names[position])
        if labels and values.dtype.kind in "iuf":
            return _labelled(_widened(values, options), labels, options)
        return _column(values, options)

    return Grid([str(name) for name in frame.columns], len(frame), column)


def read_parquet(content: bytes, options: Options) -> Grid:
    parquet = import_extra("pyarrow.parquet", "io", "Reading a Parquet file")
    file = parquet.ParquetFile(io.BytesIO(content))
    names = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
    # Columns are read one at a time, so the width of the file costs nothing.
    check_size(file.metadata.num_rows, 1)

    def column(position: int) -> pd.Series | list[Any]:
        values = file.read([names[position]], use_threads=False).column(names[position])
        kind = str(values.type)
        if values.null_count and kind.startswith(("int", "uint", "bool")):
            series = pd.Series(pd.array(values.to_pylist()))
        else:
            series = values.to_pandas(date_as_object=False)
        if kind.startswith("decimal"):
            series = series.astype(float)
        return _column(series, options)

    return Grid(names, file.metadata.num_rows, column)


def _column(values: pd.Series, options: Options) -> pd.Series | list[Any]:
    if isinstance(values.dtype, pd.CategoricalDtype):
        absent = [level for level in values.cat.categories if str(level) in options.na_values]
        return values.cat.remove_categories(absent)
    if pd.api.types.infer_dtype(values, skipna=True) == "string":
        return values.fillna("").tolist()
    return _widened(values, options) if values.dtype.kind in "iuf" else values


def _widened(values: pd.Series, options: Options) -> pd.Series:
    if values.dtype.itemsize < 8:
        values = values.astype(float if values.dtype.kind == "f" or values.hasnans else "int64")
    absent = values.isin(number_codes(options))
    return values.mask(absent) if absent.any() else values


def _labelled(values: pd.Series, labels: dict[int, str], options: Options) -> pd.Series:
    """Categories in the order of their codes, unless some values have no label."""
    names = {
        code: tidy(labels[code]) for code in sorted(values.dropna().unique()) if code in labels
    }
    absent = [code for code, name in names.items() if name in options.na_values]
    if absent:
        values = values.mask(values.isin(absent))
        names = {code: name for code, name in names.items() if code not in absent}
    if not names:
        return values
    if len(names) < values.nunique():
        code = int(max(names, key=abs))
        warn(
            DataWarning,
            f"Column {values.name!r} has value labels for only some values, such as {code} = "
            f"{names[code]!r}, and was read as numbers. If that code means missing, pass "
            f"{advice('na_values', code)}; if not, value_labels=False (--no-value-labels) says so.",
        )
        return values
    uses = Counter(names.values())
    levels = [
        name if uses[name] == 1 and name not in MISSING else f"{name} ({int(code)})".strip()
        for code, name in names.items()
    ]
    positions = pd.Index(list(names)).get_indexer(values)
    return pd.Series(pd.Categorical.from_codes(positions, levels, ordered=True))
