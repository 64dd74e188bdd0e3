"""The pricing kernel on real pairs of quotes and prices: its test of monotonicity, and its time.

Usage: python benchmarks/kernel.py DATA_FOLDER
"""

import sys
import time
from pathlib import Path

import pandas as pd

import stateprice as sp

DAX_COLUMNS = "spot,strike,rate,tau,price,is_call,-,-,-,volume,date"
# For each file of quotes: what it does not say, its price history and its date.
PAIRS = {
    "sp500.2013.04.19.csv": ({"spot": 1555.25, "days": 62}, "sp500-daily.csv.gz", "2013-04-19"),
    "sp500.2013.06.24.csv": ({"spot": 1573.09, "days": 53}, "sp500-daily.csv.gz", "2013-06-24"),
    "dax-2001-01-02-trades.dat": ({"columns": DAX_COLUMNS}, "dax-daily.csv", None),
    "btc-trades-2020-03.csv": ({}, "btc-daily.csv", "2020-03-05"),
}


def measure(folder: Path, name: str) -> dict[str, float]:
    facts, history, date = PAIRS[name]
    quotes = sp.read_quotes(folder / "chains" / name, **facts)
    prices = sp.read_prices(folder / "prices" / history)
    start = time.process_time()
    density = sp.fit_density(quotes, random_seed=0, progressbar=False)
    kernel = sp.fit_pricing_kernel(density, prices, date=date, random_seed=0, progressbar=False)
    return {"p_decreasing": kernel.test_monotonicity().p_value, "seconds": time.process_time() - start}


if __name__ == "__main__":
    data = Path(sys.argv[1])
    measure(data, next(iter(PAIRS)))  # Loads the compiled kernels.
    print(pd.DataFrame({name: measure(data, name) for name in PAIRS}).T.round(3))
