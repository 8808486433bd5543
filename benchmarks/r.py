"""What a call costs from R, beyond the same call in Python."""

import contextlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import sdformula as sd
from benchmarks.measure import duration, seconds
from sdformula.r._installation import install_package, rscript
from tools.tables import Options, Table, Unavailable, table

SCRIPT = str(Path(__file__).with_suffix(".R"))


def _calls(data: pd.DataFrame) -> dict:
    """The same calls as in r.R."""

    def run(test, formula, draws):
        return lambda: test(formula, data, n_resamples=draws, rng=1)

    outcomes = run(sd.potential_outcomes, "y ~ x | treat", 999)
    return {
        "conditional_dominance_test": run(sd.conditional_dominance_test, "y ~ x | treat", 19),
        "dominance_test": run(sd.dominance_test, "y ~ x | treat", 999),
        "potential_outcomes": outcomes,
        "qte(potential_outcomes)": lambda: outcomes().qte(),
        "monotonicity_test": run(sd.monotonicity_test, "y ~ x", 19),
        "conditional_independence_test": run(sd.conditional_independence_test, "y ~ treat | x", 19),
        "pava": lambda: sd.pava(data["y"], x=data["x"]),
    }


def _ask(session: subprocess.Popen, name: str) -> float:
    with contextlib.suppress(BrokenPipeError):
        session.stdin.write(f"{name}\n".encode())
    answer = session.stdout.readline()
    if not answer:
        raise Unavailable("R stopped; it needs reticulate, and Python rpy2")
    return float(answer)


@table("benchmarks")
def overhead(options: Options) -> Table:
    n = 200 if options.quick else 100_000
    generator = np.random.default_rng(0)
    x, noise = generator.normal(size=(2, n))
    data = pd.DataFrame({"x": x, "y": x + noise, "treat": generator.integers(2, size=n)})
    rows = []
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        try:
            install_package(folder)
        except sd.DependencyError as error:
            raise Unavailable(str(error)) from error
        path = os.path.join(folder, "data.csv")
        data.to_csv(path, index=False)
        commands = {"reticulate": [rscript()], "rpy2": [sys.executable, "-m", "sdformula.r"]}
        if options.quick:
            del commands["rpy2"]  # starting R is all that takes time
        sessions = {
            way: stack.enter_context(
                subprocess.Popen(
                    [*command, SCRIPT, path],
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ
                    | {"R_LIBS": folder, "PYTHONPATH": str(Path(sd.__path__[0]).parent)},
                )
            )
            for way, command in commands.items()
        }
        for name, call in _calls(data).items():
            # The three take turns, so that a slow spell of the machine falls on all alike.
            times: list[list[float]] = []
            while len(times) < (1 if options.quick else 3 if np.sum(times) > 3 else 30):
                times.append([seconds(call, 1), *(_ask(each, name) for each in sessions.values())])
            python, *from_r = np.min(times, axis=0)
            ratios = (f"{taken / python:.2f}x" for taken in from_r)
            rows.append((f"`{name}`", duration(python), *ratios))
    note = (
        f"{n:,} rows; the best of at least three calls, start-up aside. The conditional and "
        "monotonicity tests take 19 draws, since the default 999 would only hide the cost of "
        "crossing. `pava` is given `x`."
    )
    return Table(("Call", "Python", *(f"R, by {way}" for way in commands)), rows, note)
