"""The GJR-GARCH(1,1) recursion, over observed shocks and over simulated ones.

With theta = (omega, rise, fall, memory) and a shock e, v' = omega + (rise if e > 0 else fall)·e² + memory·v.
"""

import math

import numpy as np

from stateprice._types import Floats, Ints
from stateprice.likelihoods.compiling import entry


@entry
def filter_variances(shocks: Floats, theta: Floats, variances: Floats) -> float:
    """Fill in the variances that follow ``variances[0]``, and return the Gaussian log likelihood."""
    total, product = 0.0, 1.0
    for t in range(shocks.size):
        square = shocks[t] ** 2
        variances[t + 1] = theta[0] + theta[1 if shocks[t] > 0 else 2] * square + theta[3] * variances[t]
        total, product = total + square / variances[t], product * variances[t]
        # Logarithms are dear, so one serves eight days.
        if t % 8 == 7:
            total, product = total + math.log(product), 1.0
    return -(total + math.log(product)) / 2


@entry
def walk(theta: Floats, residuals: Floats, picks: Ints, variances: Floats, totals: Floats) -> None:
    """Add to each path's total the shocks of the residuals in its column of `picks`."""
    omega, rise, fall, memory = theta[0], theta[1], theta[2], theta[3]
    for day in range(len(picks)):
        for path in range(totals.size):
            shock = math.sqrt(variances[path]) * residuals[np.uint64(picks[day, path])]
            totals[path] += shock
            variances[path] = omega + (rise if shock > 0 else fall) * shock * shock + memory * variances[path]
