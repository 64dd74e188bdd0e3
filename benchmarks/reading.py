"""Time and memory of `read_prices` on simulated minute bars: ``python benchmarks/reading.py``."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from stateprice import read_prices

SIZES = (100_000, 1_000_000)


def write_history(path: Path, rows: int) -> None:
    """A random walk in which nearly every price is distinct, the hardest case for the reader."""
    rng = np.random.default_rng(0)
    times = (np.datetime64("2020-01-01T00:00:00") + 60 * np.arange(rows)).astype(str).tolist()
    prices = (3000 * np.exp(np.cumsum(rng.normal(0, 3e-4, rows)))).tolist()
    bars = zip(times, prices, rng.integers(1000, size=rows).tolist(), strict=True)
    path.write_text("Datetime,Close,Volume\n" + "".join(f"{t},{p:.6f},{v}\n" for t, p, v in bars))


def with_pandas(path: Path) -> pd.Series:
    """The same result from a reader that is told the layout and checks nothing."""
    return pd.read_csv(path, index_col="Datetime", parse_dates=True)["Close"]


def timed(read: Callable[[Path], pd.Series], path: Path) -> tuple[float, pd.Series]:
    """Seconds of processor time, and the result."""
    start = time.process_time()
    prices = read(path)
    return time.process_time() - start, prices


def peak_mebibytes(path: Path) -> float:
    """The most that Python and NumPy hold at once, in a run of its own since tracing is slow."""
    tracemalloc.start()
    read_prices(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def main() -> None:
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "history.csv"
        for rows in SIZES:
            write_history(path, rows)
            (ours, prices), (theirs, expected) = timed(read_prices, path), timed(with_pandas, path)
            np.testing.assert_array_equal(prices.index, expected.index)
            np.testing.assert_allclose(prices, expected, rtol=1e-14)
            figures[rows] = {"seconds": ours, "times pandas": ours / theirs, "MiB": peak_mebibytes(path)}
    table = pd.DataFrame(figures)
    table["ratio"] = table[SIZES[1]] / table[SIZES[0]]
    print(table.round(2))


if __name__ == "__main__":
    main()
