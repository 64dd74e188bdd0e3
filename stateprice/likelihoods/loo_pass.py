"""One leave-one-out pass over the data: choose the kernel, sort for it, and put the rows back.

The pass is written once, in the part of Python that numba compiles. NumPy callers run it as it stands
and PyTensor's numba back end compiles it; either way only the kernel it needs is ever compiled.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numba import njit
from numba.extending import register_jitable

from stateprice._types import Bools, Floats, Ints
from stateprice.likelihoods.kernel_sums import constant_loo, local_linear
from stateprice.likelihoods.polynomial import polynomial_loo

Fit: TypeAlias = tuple[Floats, Floats]

# Bandwidths are held within this factor of the regressor's range. Fits have reached their limits long
# before, and squared distances cannot overflow.
EXTREME = 1e100

# Plain Python unless numba calls it. Inlined, because numba optimises a kernel anew at each level of call.
_inlined = register_jitable(inline="always")


class Layout(NamedTuple):
    """A regression's arrays as the kernels want them, rows in the user's order."""

    x: Floats  # (d, n)
    y: Floats
    weights: Floats  # the largest is one
    groups: Ints
    orders: Ints  # (d, n): the rows in ascending order of each regressor
    spans: Floats  # (d,): each regressor's range
    degree: Ints  # no dimensions


@njit(cache=True, nogil=True)
def _sorted(
    x: Floats, y: Floats, weights: Floats, groups: Ints, order: Ints
) -> tuple[Floats, Floats, Floats, Ints]:
    d, n = x.shape
    new_x, new_y, new_weights, new_groups = np.empty((d, n)), np.empty(n), np.empty(n), np.empty(n, np.int64)
    for i in range(n):
        row = order[i]
        new_y[i], new_weights[i], new_groups[i] = y[row], weights[row], groups[row]
        for k in range(d):
            new_x[k, i] = x[k, row]
    return new_x, new_y, new_weights, new_groups


@njit(cache=True, nogil=True)
def _unsorted(fitted: Floats, jacobian: Floats, order: Ints) -> Fit:
    n, d = jacobian.shape
    new_fitted, new_jacobian = np.empty(n), np.empty((n, d))
    for i in range(n):
        new_fitted[order[i]] = fitted[i]
        for k in range(d):
            new_jacobian[order[i], k] = jacobian[i, k]
    return new_fitted, new_jacobian


@_inlined
def held_in_range(bandwidth: Floats, spans: Floats) -> Floats:
    """The bandwidths, no farther than a factor `EXTREME` from the regressors' ranges."""
    held = np.empty(spans.size)
    for k in range(spans.size):
        held[k] = min(max(bandwidth[k], spans[k] / EXTREME), spans[k] * EXTREME)
    return held


@_inlined
def _constant(rows: tuple, bandwidth: Floats, spans: Floats, axis: int, degree: int, jacobian: bool) -> Fit:
    x, y, weights, groups = rows
    return constant_loo(x, y, weights, groups, bandwidth, axis, jacobian)


@_inlined
def _linear(rows: tuple, bandwidth: Floats, spans: Floats, axis: int, degree: int, jacobian: bool) -> Fit:
    x, y, weights, groups = rows
    return local_linear(x, y, weights, groups, x.T.copy(), groups, bandwidth, spans.copy(), jacobian)


@_inlined
def _polynomial(rows: tuple, bandwidth: Floats, spans: Floats, axis: int, degree: int, jacobian: bool) -> Fit:
    x, y, weights, groups = rows
    fitted, slope = polynomial_loo(x[0], y, weights, groups, bandwidth[0], degree)
    return fitted, slope.reshape(y.size, 1)


_KERNELS = {"constant": _constant, "linear": _linear, "polynomial": _polynomial}


def kernel_for(d: int, degree: int) -> str:
    """The name of the kernel that fits this degree to `d` regressors."""
    return "constant" if degree == 0 else "polynomial" if d == 1 else "linear"


def loo_pass(kernel_name: str) -> Callable[..., Fit]:
    """The function from a `Layout`'s arrays and the bandwidths to fits ``(n,)`` and Jacobian ``(n, d)``.

    Samplers propose anything, so no value makes it raise: both results are NaN unless every bandwidth is
    positive, and an infinite bandwidth gives the limit. The Jacobian means nothing unless asked for.
    Options come as arrays without dimensions, because numba compiles anew for each plain constant.
    """
    kernel = _KERNELS[kernel_name]

    def run(
        x: Floats,
        y: Floats,
        weights: Floats,
        groups: Ints,
        orders: Ints,
        spans: Floats,
        degree: Ints,
        with_jacobian: Bools,
        bandwidth: Floats,
    ) -> Fit:
        d, n = x.shape
        if bandwidth.size != d:
            raise ValueError("`bandwidth` must have one entry for each regressor.")
        for k in range(d):
            if not bandwidth[k] > 0.0:
                return np.full(n, np.nan), np.full((n, d), np.nan)
        held = held_in_range(bandwidth, spans)
        # Sorting by the regressor that is the most bandwidths wide lets the most pairs be skipped.
        axis = 0
        for k in range(d):
            if spans[k] / held[k] > spans[axis] / held[axis]:
                axis = k
        rows = _sorted(x, y, weights, groups, orders[axis])
        fitted, jacobian = kernel(rows, held, spans, axis, degree.item(), with_jacobian.item())
        return _unsorted(fitted, jacobian, orders[axis])

    return run
