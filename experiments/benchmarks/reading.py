"""Time `read_trial` against `pandas.read_csv` on the same generated files."""

import csv
import functools
import itertools
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from mmrjax.data.reading import read_trial

SIZES = (100_000, 1_000_000)
REPEATS = 3


def write(path: Path, rows: int, shape: str, kind: str) -> None:
    """Narrow: the two columns alone. Wide: eight, with quoted text, Windows line ends and gaps."""
    rng = np.random.default_rng(0)
    outcome = rng.integers(0, 2, rows) if kind == "binary" else rng.uniform(0, 100, rows).round(6)
    frame = pd.DataFrame({"arm": rng.choice(["control", "treated"], rows), "outcome": outcome})
    if shape == "narrow":
        frame.to_csv(path, index=False)
        return
    frame.insert(0, "id", np.arange(rows))
    frame["outcome"] = frame["outcome"].convert_dtypes().mask(rng.random(rows) < 0.02)
    frame["site"] = rng.choice([f"Clinic {i}" for i in range(20)], rows)
    frame["enrolled"] = (np.datetime64("2020-01-01") + rng.integers(0, 900, rows)).astype(str)
    frame["age"] = rng.integers(18, 90, rows)
    frame["weight"] = rng.normal(75, 12, rows).round(1)
    frame["remark"] = rng.choice(["", "seen late, by phone", "moved"], rows)
    frame.to_csv(path, index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\r\n")


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def measure() -> dict[str, float]:
    """Best-of-three seconds, their ratio to pandas, and the growth from ten times the rows."""
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trial.csv"
        for shape, kind in itertools.product(("narrow", "wide"), ("binary", "bounded")):
            read = functools.partial(
                read_trial,
                path,
                arm="arm",
                outcome="outcome",
                range=(0, 100) if kind == "bounded" else None,
                by="site" if shape == "wide" else None,
                drop_missing=shape == "wide",
            )
            name, times = f"{shape}_{kind}", []
            for rows in SIZES:
                write(path, rows, shape, kind)
                # Taking turns exposes both readers to the same load on the machine.
                runs = [(seconds(read), seconds(lambda: pd.read_csv(path))) for _ in range(REPEATS)]
                ours, theirs = np.min(runs, axis=0).tolist()
                figures[f"{name}_{rows}_seconds"] = ours
                figures[f"{name}_{rows}_pandas_seconds"] = theirs
                figures[f"{name}_{rows}_ratio"] = ours / theirs
                times.append(ours)
            figures[f"{name}_growth"] = times[1] / times[0]
    return figures
