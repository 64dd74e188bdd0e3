"""American exercise: telling it from the quotes, and keeping it out of the forward and the discount.

The right to exercise early adds most to puts in the money, which steepens C − P against the strike.
Plain parity reads that as a rate near zero or below it.
"""

from dataclasses import replace

import numpy as np

from stateprice._types import Floats
from stateprice.market.black import implied_total_volatility
from stateprice.market.parity import Parity, fit_parity, pair_up
from stateprice.market.screening import Book

_TREE_STEPS = 60
_MAX_ROUNDS = 40
_RATE_TOLERANCE = 5e-5
_FORWARD_STRIKES = 4
_MIN_DEEP_PUTS = 4
_MAX_YIELD = 0.2

_IGNORED = (
    "Early exercise is ignored: out-of-the-money quotes, in which it is worth least, are read as European."
)
STATED_NOTE = f"The options are American. {_IGNORED}"
INFERRED_NOTE = (
    f"The options appear to be American: deep in-the-money puts are dearer than parity. {_IGNORED}"
)
UNKNOWN_NOTE = (
    "The exercise style is not stated, and European is assumed. If the options are American, as those on "
    "US shares and funds are, early exercise is ignored; an `exercise` column says which."
)


def shows_early_exercise(book: Book, parity: Parity, tau: float, has_spreads: bool) -> bool:
    """Whether most deep in-the-money puts are dearer than the pairs below the forward allow."""
    calls, puts = pair_up(book)
    # The straddle is 0.8 standard deviations, and nearer puts have too little premium to show.
    deep = puts.strike > parity.forward + parity.straddle
    if deep.sum() < _MIN_DEEP_PUTS:
        return False
    below = fit_parity(book[book.strike <= parity.forward], tau, None, has_spreads)
    if below is None or below.misses.size < _MIN_DEEP_PUTS or not below.forward > 0:
        return False
    calls, puts = calls[deep], puts[deep]
    depth = puts.strike - below.forward
    excess = puts.price - calls.price - below.discount * depth
    noise = np.maximum(calls.half_spread + puts.half_spread, 3 * np.median(below.misses))
    doubt = noise + 2 * below.rate_error * tau * depth + 1e-5 * parity.forward
    return bool(np.mean(excess > doubt) > 0.5)


def american_parity(
    book: Book, plain: Parity, tau: float, discount: float | None, spot: float | None, has_spreads: bool
) -> Parity:
    """Parity on the pairs nearest the money, at a discount that is free of early exercise.

    The forward keeps the small premium of the puts at the money. They are read as European, so a
    forward without it would open a step between them and the calls.
    """
    rate_error = 0.0
    if discount is None:
        clean = _without_premium(book, plain, tau, spot, has_spreads)
        discount, rate_error = clean.discount, clean.rate_error
    strikes = np.unique(pair_up(book)[0].quoted_strike)
    nearest = strikes[np.argsort(np.abs(strikes - plain.forward))[:_FORWARD_STRIKES]]
    near = fit_parity(book[np.isin(book.quoted_strike, nearest)], tau, discount, has_spreads)
    return replace(near or plain, rate_error=rate_error)


def _without_premium(book: Book, plain: Parity, tau: float, spot: float | None, has_spreads: bool) -> Parity:
    """Parity after taking a tree's premium off each price. The premium needs the rate, so the two alternate.

    Puts in the money are left out: worth K − S at any rate, they would keep the rounds from converging.
    """
    book = book[book.strike <= plain.forward + plain.straddle / 4]
    fit, premium = plain, np.zeros(book.price.size)
    for done in range(_MAX_ROUNDS):
        european = replace(book, price=book.price - premium)
        refit = fit_parity(european, tau, None, has_spreads)
        if refit is None or refit.misses.size < _MIN_DEEP_PUTS or not refit.forward > 0:
            break
        if done and abs(refit.discount - fit.discount) < _RATE_TOLERANCE * tau:
            return refit
        fit = refit
        interest = -np.log(fit.discount)
        payout = 0.0 if spot is None else np.clip(interest - np.log(fit.forward / spot), 0, _MAX_YIELD * tau)
        volatility = _put_volatility(european, fit)
        premium = exercise_premium(book, fit.forward, volatility, interest, float(payout))
    return fit


def _put_volatility(book: Book, parity: Parity) -> Floats:
    """The puts' total volatility at each row's strike; a call deep in the money implies none of its own."""
    puts = book[~book.is_call]
    puts = puts[np.argsort(puts.strike)]
    implied = implied_total_volatility(puts.price / parity.discount, parity.forward, puts.strike, False)
    known = implied > 0
    if not known.any():
        return np.full(book.price.size, parity.straddle / (0.8 * parity.forward))
    return np.interp(book.strike, puts.strike[known], implied[known])


def exercise_premium(
    book: Book, forward: float, volatility: Floats, interest: float, payout: float
) -> Floats:
    """American less European value on one binomial tree. Volatility, interest and payout are to expiry."""
    step = volatility[:, None] / np.sqrt(_TREE_STEPS)
    sign, strike = np.where(book.is_call, 1, -1)[:, None], book.strike[:, None]
    # Equal probabilities, with moves scaled so that the forward is a martingale.
    forwards = (
        forward * np.exp(step * np.arange(-_TREE_STEPS, _TREE_STEPS + 1, 2)) / np.cosh(step) ** _TREE_STEPS
    )
    american = european = np.maximum(sign * (forwards - strike), 0)
    half_discount = np.exp(-interest / _TREE_STEPS) / 2
    for back in range(1, _TREE_STEPS + 1):
        forwards = (forwards[:, 1:] + forwards[:, :-1]) / 2
        spots = forwards * np.exp((payout - interest) * back / _TREE_STEPS)
        european = half_discount * (european[:, 1:] + european[:, :-1])
        american = np.maximum(half_discount * (american[:, 1:] + american[:, :-1]), sign * (spots - strike))
    return (american - european)[:, 0]
