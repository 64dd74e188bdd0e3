"""Stale bids and asks, found by the butterflies that could be bought from them for less than nothing.

Free sources keep an illiquid contract's last quote for weeks. Such quotes come in runs, with narrow
spreads, so neither their weight nor a comparison with the next strike gives them away.
"""

import numpy as np

from stateprice._types import Bools, Floats

# Strikes on each side that a quote is compared with: enough to see past a run of stale ones.
_REACH = 12
# Fewer are isolated slips, which are judged better against the smile.
_MIN_STALE = 4


def stale_quotes(strike: Floats, price: Floats, half_spread: Floats) -> Bools:
    """Mark quotes of one kind, the worst first, until no butterfly among the rest is an arbitrage."""
    stale = np.zeros(strike.size, dtype=bool)
    live = np.argsort(strike)
    # Repeated strikes were quoted at several times, so differences among them are no arbitrage.
    if np.unique(strike).size < strike.size:
        return stale
    while (blame := _blame(strike[live], price[live], half_spread[live])).any():
        stale[live[blame.argmax()]] = True
        live = np.delete(live, blame.argmax())
    return stale & (stale.sum() >= _MIN_STALE)


def _blame(strike: Floats, price: Floats, half_spread: Floats) -> Floats:
    """For each quote, the share of its butterflies whose body is bid over the wings' asks."""
    steps = np.arange(1, _REACH + 1)
    body, down, up = np.meshgrid(np.arange(strike.size), steps, steps, indexing="ij")
    exists = (body >= down) & (body + up < strike.size)
    low, body, high = legs = np.stack([(body - down)[exists], body[exists], (body + up)[exists]])
    share = (strike[high] - strike[body]) / (strike[high] - strike[low])
    # Twice the spread forgives quotes that are merely seconds apart.
    bid, ask = price - 2 * half_spread, price + 2 * half_spread
    broken = bid[body] > share * ask[low] + (1 - share) * ask[high]
    taken = np.bincount(legs.ravel(), minlength=strike.size)
    return np.bincount(legs[:, broken].ravel(), minlength=strike.size) / np.maximum(taken, 1)
