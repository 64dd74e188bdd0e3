"""The hypergeometric density on real chains: `python benchmarks/hypergeometric.py DATA [--posterior]`."""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import stateprice as sp

INDEX = {
    "sp500.2013.04.19.csv": {"spot": 1555.25, "days": 62},
    "sp500.2013.06.24.csv": {"spot": 1573.09, "days": 53},
    "vixnearterm.dat": {
        "columns": "strike,call_bid,call_ask,put_bid,put_ask",
        "days": 35924 / 1440,
        "rate": 0.000305,
    },
}


def chains(folder: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    for name, facts in (INDEX | {"vix.2013.06.25.csv": {"spot": 18.21, "days": 57}}).items():
        yield name, sp.read_quotes(folder / name, **facts)
    for tau, quotes in sp.read_quotes(folder / "ftse-2004-03-26.csv").groupby("tau"):
        yield f"FTSE, {365 * tau:.0f} days", quotes
    quotes = sp.read_quotes(folder / "cboe-spx-2022-06-11.csv.gz")
    for days in (7, 30, 90, 365):
        tau = min(quotes["tau"], key=lambda tau: abs(365 * tau - days))
        yield f"Cboe 2022, {365 * tau:.0f} days", quotes[quotes["tau"] == tau]


def timed(quotes: pd.DataFrame, sampler: str) -> tuple[sp.DensityFit, float]:
    start = time.process_time()
    fit = sp.fit_density(quotes, method="hypergeometric", sampler=sampler, random_seed=1)
    return fit, time.process_time() - start


def least_squares(folder: Path) -> None:
    for name, quotes in chains(folder):
        fit, seconds = timed(quotes, "auto")
        figures = fit.summary()["value"]
        print(
            f"{name}: {seconds:.1f} s, {fit.estimator.family}, price error {figures['price_rmse']:.3f}, "
            f"inside {figures.get('inside_spread', np.nan):.0%}, "
            f"failed {[check.name for check in fit.checks if not check.passed]}"
        )


def posteriors(folder: Path) -> None:
    """Each index chain, thinned to 15 of its usable strikes."""
    for name, facts in INDEX.items():
        quotes = sp.read_quotes(folder / name, **facts)
        strikes = np.unique(sp.fit_density(quotes, random_seed=1).chain.quotes["strike"])
        kept = strikes[np.linspace(0, strikes.size - 1, 15).astype(int)]
        fit, seconds = timed(quotes[quotes["strike"].isin(kept)], "nuts")
        posterior = fit.estimator.posterior
        density = posterior.summary().filter(like="density", axis=0)
        print(
            f"{name}: {seconds:.0f} s, the density's R-hat {density['r_hat'].max():.4f} and effective draws "
            f"{density['ess_bulk'].min():.0f}, {int(posterior.sample_stats['diverging'].sum())} divergences",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds chains/")
    parser.add_argument("--posterior", action="store_true")
    arguments = parser.parse_args()
    (posteriors if arguments.posterior else least_squares)(arguments.data / "chains")
