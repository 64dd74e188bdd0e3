"""The forward where no strike has both a call and a put: the one that makes the smile smooth.

A wrong forward moves the implied volatilities of calls and puts in opposite directions, which opens a
step where the two meet, and it bends those of deep in-the-money quotes sharply. So the forward is
fitted to prices together with a cubic smile, which can do neither.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtr

from stateprice._types import Floats
from stateprice.market.black import black_price, black_vega, implied_total_volatility, intrinsic_value
from stateprice.market.parity import RATE_PRIOR_SD
from stateprice.market.screening import Book

_STRIKES_PER_SIDE = 6
# One kind alone shows the forward only where its time value is this small beside that at the money.
_DEEP = 0.1


@dataclass(frozen=True)
class Unpaired:
    """A forward and discount factor with their standard errors, and whether both kinds were used."""

    forward: float
    discount: float
    forward_error: float
    discount_error: float
    two_sided: bool

    def admits(self, forward: float, discount: float) -> bool:
        """Whether other values are within three standard errors, plus a basis point for the cubic's bias."""
        return (
            abs(forward - self.forward) <= 3 * self.forward_error + 1e-4 * forward
            and abs(discount - self.discount) <= 3 * self.discount_error + 1e-4
        )


def fit_unpaired(book: Book, tau: float, discount: float | None) -> Unpaired | None:
    """Fit the forward, and for one kind alone an unknown discount. None if the quotes do not show it."""
    two_sided = bool(book.is_call.any() and not book.is_call.all())
    fixed = (discount or 1.0) if two_sided else discount
    start = _start(book, fixed or 1.0, two_sided)
    if start is None:
        return None
    forward, volatility, book = start
    x = np.arcsinh(np.log(book.strike / forward) / volatility)
    basis = np.vander(x, min(4, np.unique(book.quoted_strike).size - 3), increasing=True)
    fit = _fit(book, basis, forward, volatility, fixed, RATE_PRIOR_SD * tau)
    if fit is None:
        return None
    result = Unpaired(*fit, two_sided)
    time_value = book.price / result.discount - intrinsic_value(result.forward, book.strike, book.is_call)
    if two_sided:
        shown = book.strike.min() < result.forward < book.strike.max()
    else:
        deepest = book.price >= np.sort(book.price)[-2]
        shown = time_value[deepest].min() < _DEEP * time_value.max()
    return result if shown and result.forward_error < 0.1 * volatility * forward else None


def _start(book: Book, discount: float, two_sided: bool) -> tuple[float, float, Book] | None:
    """A rough forward and at-the-money volatility, and the quotes that bear on the forward."""
    strike, price = book.strike, book.price / discount
    # Each price bounds the forward: F ≤ K + C and F ≥ K − P, tightly so deep in the money.
    bound = np.where(book.is_call, strike + price, strike - price)
    if two_sided:
        call = np.flatnonzero(book.is_call)[strike[book.is_call].argmin()]
        put = np.flatnonzero(~book.is_call)[strike[~book.is_call].argmax()]
        forward = (strike[call] + strike[put]) / 2 + price[call] - price[put]
    else:
        forward = np.median(bound[np.argsort(price)[-3:]])
    if not forward > 0:
        return None
    distance = np.abs(np.log(strike / forward))
    near = np.argsort(distance)[:4]
    implied = implied_total_volatility(price[near], forward, strike[near], book.is_call[near])
    if not (implied > 0).any():
        return None
    volatility = float(np.median(implied[implied > 0]))
    if two_sided:
        used = np.zeros(strike.size, dtype=bool)
        for kind in (book.is_call, ~book.is_call):
            if distance[kind].min() > volatility:
                return None
            by_distance = book.quoted_strike[kind][np.argsort(distance[kind])]
            used |= kind & np.isin(book.quoted_strike, list(dict.fromkeys(by_distance))[:_STRIKES_PER_SIDE])
    else:
        used = (intrinsic_value(forward, strike, book.is_call) > 0) | (distance < volatility / 2)
    if np.unique(book.quoted_strike[used]).size < 5:
        return None
    return float(forward), volatility, book[used]


def _fit(
    book: Book, basis: Floats, forward: float, volatility: float, discount: float | None, prior_sd: float
) -> tuple[float, float, float, float] | None:
    """Robust least squares over ln F, ln D if it is unknown, and the coefficients of ln V."""
    strike = book.strike
    # A cubic is no better than this at any tick, and exact prices must not count its bias as outliers.
    noise = np.hypot(book.half_spread, 1e-4 * volatility * forward)
    free = np.ones(2 + basis.shape[1], dtype=bool)
    free[1] = discount is None

    def unpack(values: Floats) -> tuple[float, float, Floats]:
        theta = np.zeros(free.size)
        theta[free] = values
        smile = volatility * np.exp(np.clip(basis @ theta[2:], -10, 10))
        return forward * np.exp(volatility * theta[0]), discount or np.exp(-prior_sd * theta[1]), smile

    def residuals(values: Floats) -> Floats:
        level, factor, smile = unpack(values)
        return (factor * black_price(level, strike, smile, book.is_call) - book.price) / noise

    def jacobian(values: Floats) -> Floats:
        level, factor, smile = unpack(values)
        d1 = np.log(level / strike) / smile + smile / 2
        columns = [
            volatility * level * (ndtr(d1) - ~book.is_call),
            -prior_sd * black_price(level, strike, smile, book.is_call),
            (black_vega(level, strike, smile) * smile)[:, None] * basis,
        ]
        return (factor / noise)[:, None] * np.column_stack(columns)[:, free]

    # The bounds are three standard deviations on the forward and on the rate's prior.
    fit = least_squares(
        residuals, np.zeros(free.sum()), jacobian, bounds=(-3, 3), loss="soft_l1", max_nfev=60
    )
    if fit.active_mask[0]:
        return None
    variance = 2 * fit.cost / (strike.size - free.sum())
    errors = np.zeros(free.size)
    errors[free] = np.sqrt(variance * np.sum(np.linalg.pinv(fit.jac) ** 2, axis=1))
    level, factor, _ = unpack(fit.x)
    return float(level), float(factor), float(level * volatility * errors[0]), float(prior_sd * errors[1])
