"""The papers' own samples, which the project may not redistribute."""

import pandas as pd

from tools.tables import Options, Unavailable


def paper_sample(options: Options, name: str) -> pd.DataFrame:
    """Read nsw, nsw_dw or psid from the folder given as --data."""
    if options.data is None or not (options.data / f"{name}.csv").exists():
        raise Unavailable(f"needs {name}.csv in the folder given as --data")
    return pd.read_csv(options.data / f"{name}.csv")
