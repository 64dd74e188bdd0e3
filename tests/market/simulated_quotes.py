"""Simulated quotes from a skewed lognormal mixture, priced without the package's own formulas."""

import numpy as np
import pandas as pd
from scipy.stats import norm

FORWARD = 1000.0
SKEWED = ((0.1, 0.85, 0.45), (0.3, 0.975, 0.22), (0.6, 1.0375, 0.12))
LOGNORMAL = ((1.0, 1.0, 0.2),)


def mixture_price(strike, is_call, tau, rate, mixture=SKEWED, forward=FORWARD):
    sign, total = np.where(is_call, 1, -1), 0.0
    for weight, mean, sigma in mixture:
        level, spread = forward * mean, sigma * np.sqrt(tau)
        d1 = np.log(level / strike) / spread + spread / 2
        total = total + weight * sign * (
            level * norm.cdf(sign * d1) - strike * norm.cdf(sign * (d1 - spread))
        )
    return np.exp(-rate * tau) * total


def simulate(*, strikes=None, days=91, rate=0.03, mixture=SKEWED, seed=None):
    """Calls and puts at each strike: exact prices, or with a seed, noisy bids and asks on a 0.05 tick."""
    strikes = np.arange(600.0, 1401, 10) if strikes is None else np.asarray(strikes, dtype=float)
    strike, is_call = np.tile(strikes, 2), np.repeat([True, False], strikes.size)
    price = mixture_price(strike, is_call, days / 365, rate, mixture)
    quotes = pd.DataFrame({"strike": strike, "kind": np.where(is_call, "call", "put"), "tau": days / 365})
    if seed is None:
        return quotes.assign(price=price)
    half = 0.05 + 0.01 * price
    mid = price + half * np.random.default_rng(seed).uniform(-0.5, 0.5, price.size)
    return quotes.assign(
        bid=np.maximum(np.round((mid - half) * 20) / 20, 0), ask=np.ceil((mid + half) * 20) / 20
    )


def row(quotes, strike, kind):
    return (quotes["strike"] == strike) & (quotes["kind"] == kind)


def out_of_the_money(quotes):
    return quotes[(quotes["kind"] == "call") == (quotes["strike"] > FORWARD)]


def failed(chain):
    return {check.name for check in chain.checks if not check.passed}
