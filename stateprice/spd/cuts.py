"""The range of bandwidths to which the prior is cut.

Cross-validation judges the smile, but the density is its second derivative, which wants more smoothing; and
mid quotes are smoother than their spreads, so it chases their ripples. Hence two cuts. A bandwidth must give
a density that is nowhere negative. And it must be no smaller than the largest one whose left-out errors
cannot be told from the best: within half a standard error of it, or within a quarter of the half-spread.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stateprice._errors import InputError
from stateprice._types import Bools, Floats
from stateprice.likelihoods.loo import LeaveOneOut
from stateprice.spd.smoother import Smoother

_STEP = 0.125  # in ln h
# The fitted density must be positive between these quantiles; further out the tails can take over.
# The later entries are for quotes so rough that no bandwidth passes the earlier ones.
_WINGS = (0.002, 0.02, 0.1, 0.25)
_CHECKED_POINTS = 600


@dataclass(frozen=True, eq=False)
class Cuts:
    """The bandwidths that the prior allows, and how they were found.

    Attributes
    ----------
    lower, upper : float
    rule : str
        What set the lower cut.
    wing : float
        The probability on each side in which a negative density was tolerated, for a tail to replace.
    scan : DataFrame
        For each ``bandwidth`` tried: the root mean square left-out ``error``, in half-spreads, and whether
        the density is ``nonnegative``.
    """

    lower: float
    upper: float
    rule: str
    wing: float
    scan: pd.DataFrame


def find_cuts(smoother: Smoother, problem: LeaveOneOut, half_spread: Floats, tolerance: float | None) -> Cuts:
    """Scan the bandwidths from half the strikes' spacing to where the fit is one cubic throughout.

    ``half_spread`` is in total volatility. A ``tolerance`` of None leaves only the cut for positivity.
    """
    strikes = problem.groups.max() + 1
    span = np.ptp(smoother.x)
    log_h = np.arange(np.log(span / strikes / 2), np.log(3 * span), _STEP)
    residuals = np.array([problem.y - problem.fitted(np.exp([t])) for t in log_h])
    in_spreads = np.sqrt(np.mean((residuals / half_spread) ** 2, axis=1))
    wing, valid = _nonnegative(smoother, np.exp(log_h))
    squares = np.log(residuals**2 @ problem.weights + np.finfo(float).tiny)
    best = int(np.argmin(np.where(valid, squares, np.inf)))
    limits = {}
    if tolerance is not None:
        # A mean of m squared normal errors has a relative standard error of √(2/m).
        limits["standard error"] = squares - squares[best] - np.log1p(np.sqrt(2 / strikes) / 2)
        limits["spread"] = in_spreads - tolerance
    floors = {rule: _last_within(log_h, excess, valid) for rule, excess in limits.items()}
    rule = max(floors, key=floors.__getitem__, default="positivity")
    first, last = _run_around(
        valid, int(np.searchsorted(log_h, floors[rule], "right")) - 1 if floors else best
    )
    lower, upper = floors.get(rule, log_h[first]), log_h[last]
    scan = pd.DataFrame({"bandwidth": np.exp(log_h), "error": in_spreads, "nonnegative": valid})
    return Cuts(float(np.exp(min(lower, upper - _STEP / 2))), float(np.exp(upper)), rule, wing, scan)


def _nonnegative(smoother: Smoother, bandwidths: Floats) -> tuple[float, Bools]:
    """The narrowest wing that some bandwidth satisfies, and the bandwidths that do."""
    k = smoother.grid(_CHECKED_POINTS)
    uncovered = np.array([_mass_beyond_dips(smoother, h, k) for h in bandwidths])
    for wing in _WINGS:
        if np.any(uncovered <= wing):
            return wing, uncovered <= wing
    raise InputError(
        "No bandwidth gives a nonnegative density: near the money the prices are not convex in the strike. "
        "Check that the quotes are of one expiry and one moment, and that calls and puts are not swapped."
    )


def _mass_beyond_dips(smoother: Smoother, bandwidth: float, k: Floats) -> float:
    """The most probability that lies beyond a point where the density is not positive."""
    smile = smoother.smile(bandwidth)
    level = smile.volatility(k)[0]
    if level.min() <= 0:
        return np.inf
    values = smile.evaluate(k)
    if np.any((np.minimum(values.below, values.above) < -0.01)):
        return np.inf
    dips = values.density <= 0
    return float(np.minimum(values.below, values.above)[dips].max(initial=0.0))


def _last_within(log_h: Floats, excess: Floats, valid: Bools) -> float:
    """The largest valid ln h at which the excess is not positive, interpolated; −∞ if there is none."""
    within = np.flatnonzero(valid & (excess <= 0))
    if not within.size:
        return -np.inf
    i = within[-1]
    if i + 1 == log_h.size or not valid[i + 1]:
        return float(log_h[i])
    return float(log_h[i] + _STEP * excess[i] / (excess[i] - excess[i + 1]))


def _run_around(valid: Bools, index: int) -> tuple[int, int]:
    """The first and last index of the unbroken run of valid entries that holds ``index``."""
    gaps = np.concatenate([[-1], np.flatnonzero(~valid), [valid.size]])
    return int(gaps[gaps < index].max()) + 1, int(gaps[gaps > index].min()) - 1
