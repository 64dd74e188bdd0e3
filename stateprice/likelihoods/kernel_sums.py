"""Compiled local constant and local linear regression with a product Gaussian kernel.

Regressors are stored a row each, shape ``(d, n)``, so that every inner loop runs over adjacent
numbers and vectorises. With ``u = (x - point) / bandwidth``, an observation's *distance* from a point
is ``Σ u² / 2`` and its kernel weight is ``exp(-distance)``. Jacobians are in ``ln bandwidth`` and have
a column for each regressor.

These functions share a file because numba's cache notices edits only to the file of the function that
was called. They use plain loops because array expressions take several times as long to compile.
"""

import math
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from stateprice._types import Floats, Ints

# Sums vectorise only if they may be reordered. Elsewhere reordering would undo the exact
# cancellations that the code relies on. Neither setting assumes that infinities are absent.
_in_order = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
_any_order = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})

# exp(-600) is 3e-261. Stopping there keeps later products clear of the slow subnormal numbers.
_UNDERFLOW = 600.0
# Adding 1.5·2⁵² rounds to an integer and leaves it in the low bits; 1023 is the exponent's bias.
_ROUNDER = 1.5 * 2.0**52 + 1023.0
_LOG2_E = 1 / math.log(2)
# ln 2 in two parts, the first short enough for its integer multiples to be exact.
_LN2_HIGH, _LN2_LOW = 0.693145751953125, 1.4286068203094173e-06
# On |r| ≤ ln 2 / 2 the first term left out is below 2e-16.
_TAYLOR = tuple((1 / math.factorial(power), 1 / math.factorial(power - 1)) for power in range(12, 0, -2))

# Distances up to this size carry a rounding error under 1e-14, and so do their weights.
_NEAR = 32.0
# The pass over pairs may skip those farther apart than this ...
_CUTOFF = 60.0
# ... and its result stands for a row only if all it skipped is under this share of what it kept.
_SKIPPED_SHARE = 1e-14
# Two values of a regressor this close, relatively, differ by rounding alone (0.1 + 0.2 and 0.3).
_SAME_VALUE = 1e-15
# A point is on a line or plane if its offset from it cancels to this share of the terms.
_SAME_PLANE = 1e-9


@intrinsic
def _power_of_two(context: Any, rounded: Any) -> Any:
    """2ᵏ from ``k + _ROUNDER``, by shifting its low bits into the exponent."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = context.get_value_type(types.int64)
        bits = builder.shl(builder.bitcast(arguments[0], integer), integer(52))
        return builder.bitcast(bits, arguments[0].type)

    return types.float64(types.float64), generate


@_in_order
def decay(values: Floats) -> None:
    """Replace each nonnegative value ``v`` by ``exp(-v)``, or by zero from 600 on.

    The relative error is under 5e-16. Unlike ``np.exp``, this loop vectorises.
    """
    for j in range(values.size):
        exponent = -values[j] if values[j] < _UNDERFLOW else -_UNDERFLOW
        rounded = exponent * _LOG2_E + _ROUNDER
        doublings = rounded - _ROUNDER
        rest = exponent - doublings * _LN2_HIGH - doublings * _LN2_LOW
        # Even and odd terms are summed apart, so that neither chain of products waits for the other.
        square, even, odd = rest * rest, 0.0, 0.0
        for even_term, odd_term in _TAYLOR:
            even, odd = even * square + even_term, odd * square + odd_term
        result = (1.0 + (even * square + odd * rest)) * _power_of_two(rounded)  # type: ignore[call-arg]
        values[j] = result if exponent > -_UNDERFLOW else 0.0


@_any_order
def _sum(values: Floats) -> float:
    total = 0.0
    for j in range(values.size):
        total += values[j]
    return total


@_any_order
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for j in range(left.size):
        total += left[j] * right[j]
    return total


@_in_order
def _multiply(left: Floats, right: Floats, product: Floats) -> None:
    for j in range(left.size):
        product[j] = left[j] * right[j]


@_in_order
def _add_distances(
    column: Floats, centre: float, gap: float, bandwidth: float, squares: Floats, distances: Floats
) -> None:
    """Store one regressor's ``u²``, less that of a point `gap` away, and add half of it to `distances`."""
    scale = 1.0 / bandwidth
    for j in range(distances.size):
        apart = abs(column[j] - centre)
        # As a product, the difference of squares is exactly zero for a tie however large both are.
        square = ((apart - gap) * scale) * ((apart + gap) * scale)
        squares[j] = square
        distances[j] += 0.5 * square


@_in_order
def _relative_weights(
    x: Floats, weights: Floats, point: Floats, bandwidth: Floats, squares: Floats, out: Floats
) -> int:
    """Fill `out` with weights at `point`, the kernel being one at the nearest admissible neighbour.

    Observations of weight zero are not admissible. Returns the neighbour's index, or -1 if there is
    none. `squares` receives ``u²`` up to a constant for each regressor, which cancels in a Jacobian.

    When the neighbour is far, its distance is taken off regressor by regressor. Taken off the total,
    one tiny bandwidth would round away what the other regressors say about rows that tie in that one.
    Each round can bring out a nearer neighbour that such rounding had hidden.
    """
    d, n = x.shape
    nearest, least = -1, np.inf
    for _ in range(d + 2):
        for j in range(n):
            out[j] = 0.0 if weights[j] > 0.0 else np.inf
        for k in range(d):
            gap = abs(x[k, nearest] - point[k]) if nearest >= 0 else 0.0
            _add_distances(x[k], point[k], gap, bandwidth[k], squares[k], out)
        least = np.inf
        for j in range(n):
            if out[j] < least:
                nearest, least = j, out[j]
        if abs(least) <= _NEAR or nearest < 0:
            break
    for j in range(n):
        out[j] -= least
    decay(out)
    for j in range(n):
        out[j] *= weights[j]
    return nearest


@_in_order
def _leave_out(weights: Floats, groups: Ints, group: int, kept: Floats) -> None:
    for j in range(kept.size):
        kept[j] = weights[j] * (groups[j] != group)


@_in_order
def local_constant(
    x: Floats, y: Floats, weights: Floats, groups: Ints, points: Floats, left_out: Ints, bandwidth: Floats
) -> tuple[Floats, Floats]:
    """Nadaraya-Watson fits at `points` ``(m, d)``, each without its `left_out` group, and the Jacobian."""
    (d, n), m = x.shape, left_out.size
    fitted, jacobian = np.empty(m), np.empty((m, d))
    kept, kernel, squares = np.empty(n), np.empty(n), np.empty((d, n))
    for i in range(m):
        _leave_out(weights, groups, left_out[i], kept)
        _relative_weights(x, kept, points[i], bandwidth, squares, kernel)
        mass = _sum(kernel)
        mean = fitted[i] = _dot(kernel, y) / mass
        for j in range(n):
            kernel[j] *= y[j] - mean
        for k in range(d):
            jacobian[i, k] = _dot(kernel, squares[k]) / mass
    return fitted, jacobian


@_any_order
def _exchange(kernel: Floats, values: Floats, sums: Floats) -> None:
    """Add ``kernel * values`` to the sums both ways between the first row and the rows after it."""
    own, total = values[0], 0.0
    for j in range(kernel.size):
        total += kernel[j] * values[j + 1]
        sums[j + 1] += kernel[j] * own
    sums[0] += total


@_in_order
def _pair_sums(
    x: Floats, y: Floats, weights: Floats, groups: Ints, bandwidth: Floats, axis: int, slopes: int
) -> tuple[Floats, Floats]:
    """Each row's ``Σ K w`` and ``Σ K w y``, then the same times ``u²`` for the first `slopes` regressors.

    Each pair is visited once, and not at all if regressor `axis` alone puts it beyond the cutoff.
    """
    d, n = x.shape
    mass, moment = np.zeros((1 + slopes, n)), np.zeros((1 + slopes, n))
    weighted, first, second, squares = np.empty(n), np.empty(n), np.empty(n), np.empty((d, n))
    _multiply(weights, y, weighted)
    reach, stop = math.sqrt(2 * _CUTOFF) * bandwidth[axis], 0
    for i in range(n - 1):
        while stop < n and x[axis, stop] - x[axis, i] <= reach:
            stop += 1
        later, group = groups[i + 1 : stop], groups[i]
        kernel, product = first[: later.size], second[: later.size]
        for j in range(later.size):
            kernel[j] = np.inf if later[j] == group else 0.0
        for k in range(d):
            _add_distances(x[k][i + 1 :], x[k, i], 0.0, bandwidth[k], squares[k], kernel)
        decay(kernel)
        for k in range(1 + slopes):
            if k:
                _multiply(kernel, squares[k - 1], product)
            terms = product if k else kernel
            _exchange(terms, weights[i:], mass[k][i:])
            _exchange(terms, weighted[i:], moment[k][i:])
    return mass, moment


@_in_order
def constant_loo(
    x: Floats, y: Floats, weights: Floats, groups: Ints, bandwidth: Floats, axis: int, with_jacobian: bool
) -> tuple[Floats, Floats]:
    """Leave-group-out Nadaraya-Watson fits of rows sorted by regressor `axis`, and their Jacobian.

    A pair shares one weight only on an absolute scale, which fails a row far from all others. Those rows
    are done again relative to their nearest neighbour, so skipping never moves a fit by more than 1e-14
    of the range of `y`. The Jacobian means nothing unless it was asked for.
    """
    d, n = x.shape
    slopes = d if with_jacobian else 0
    mass, moment = _pair_sums(x, y, weights, groups, bandwidth, axis, slopes)
    enough = _sum(weights) * math.exp(-_CUTOFF) / _SKIPPED_SHARE
    fitted, jacobian = np.empty(n), np.zeros((n, d))
    point = np.empty((1, d))
    for i in range(n):
        if mass[0, i] > enough:
            fitted[i] = moment[0, i] / mass[0, i]
            for k in range(slopes):
                jacobian[i, k] = (moment[1 + k, i] - fitted[i] * mass[1 + k, i]) / mass[0, i]
        else:
            for k in range(d):
                point[0, k] = x[k, i]
            value, slope = local_constant(x, y, weights, groups, point, groups[i : i + 1], bandwidth)
            fitted[i] = value[0]
            for k in range(slopes):
                jacobian[i, k] = slope[0, k]
    return fitted, jacobian


@_in_order
def _heaviest(kernel: Floats, sizes: Floats) -> int:
    index, most = 0, -1.0
    for j in range(kernel.size):
        if kernel[j] * sizes[j] > most:
            index, most = j, kernel[j] * sizes[j]
    return index


@_in_order
def _centre(x: Floats, point: Floats, spans: Floats, anchor: int, basis: Floats) -> None:
    """Start the basis with the regressors measured from row `anchor`, in units of their ranges."""
    d, n = x.shape
    for k in range(d):
        column, function = x[k], basis[1 + k]
        origin, scale = column[anchor], 1.0 / spans[k]
        for j in range(n):
            offset = column[j] - origin
            function[j] = offset * scale if abs(offset) > _SAME_VALUE * abs(origin) else 0.0
        function[n] = (point[k] - origin) * scale


@_in_order
def _eliminate(basis: Floats, level: int, anchor: int) -> None:
    """Move the function largest at row `anchor` to `level`, and make all later ones vanish there."""
    largest = level
    for k in range(level + 1, len(basis)):
        if abs(basis[k, anchor]) > abs(basis[largest, anchor]):
            largest = k
    pivot, other = basis[level], basis[largest]
    if largest != level:
        for j in range(pivot.size):
            pivot[j], other[j] = other[j], pivot[j]
    for k in range(level + 1, len(basis)):
        function = basis[k]
        ratio = function[anchor] / pivot[anchor]
        for j in range(pivot.size):
            rest = function[j] - ratio * pivot[j]
            function[j] = rest if abs(rest) > _SAME_PLANE * abs(function[j]) else 0.0


@_in_order
def _graded_basis(
    x: Floats,
    kept: Floats,
    point: Floats,
    bandwidth: Floats,
    spans: Floats,
    basis: Floats,
    loads: Floats,
    squares: Floats,
) -> int:
    """Build affine functions of which each vanishes on the heavy rows that fixed the earlier ones.

    `basis` receives their values at the rows and, last, at `point`; its first function must be one.
    ``loads[r]`` is function ``r`` times the weights, relative to the nearest row where anything is left
    to fit. Returns the number of functions, ``d + 1`` unless the kept rows all lie in one plane.
    """
    d, n = x.shape
    _relative_weights(x, kept, point, bandwidth, squares[0], loads[0])
    _centre(x, point, spans, _heaviest(loads[0], basis[0]), basis)
    sizes = np.empty(n)
    for level in range(1, d + 1):
        for j in range(n):
            sizes[j] = 0.0
        for k in range(level, d + 1):
            function = basis[k]
            for j in range(n):
                sizes[j] += function[j] * function[j]
        for j in range(n):
            kept[j] *= sizes[j] > 0.0
        load, function = loads[level], basis[level]
        if _relative_weights(x, kept, point, bandwidth, squares[level], load) < 0:
            return level
        _eliminate(basis, level, _heaviest(load, sizes))
        for j in range(n):
            load[j] *= function[j]
    return d + 1


@_in_order
def _inverse_design(basis: Floats, loads: Floats, rank: int) -> Floats:
    """Invert the normal equations: positive definite up to row scaling, so they need no pivoting."""
    matrix = np.empty((rank, rank))
    for row in range(rank):
        for k in range(rank):
            matrix[row, k] = _dot(loads[row], basis[k])
    for step in range(rank):
        pivot, matrix[step, step] = matrix[step, step], 1.0
        for k in range(rank):
            matrix[step, k] /= pivot
        for row in range(rank):
            if row != step:
                factor, matrix[row, step] = matrix[row, step], 0.0
                for k in range(rank):
                    matrix[row, k] -= factor * matrix[step, k]
    return matrix


@_in_order
def _solve_plane(y: Floats, basis: Floats, loads: Floats, squares: Floats, rank: int, slope: Floats) -> float:
    """Return the fitted plane at the basis's point, and add its derivatives to `slope`."""
    n = y.size
    inverse = _inverse_design(basis, loads, rank)
    moments, at_point, errors = np.empty(rank), np.zeros(rank), np.empty(n)
    for row in range(rank):
        moments[row] = _dot(loads[row], y)
        for k in range(rank):
            at_point[row] += basis[k, n] * inverse[k, row]
    if slope.size:
        for j in range(n):
            errors[j] = y[j]
        for row in range(rank):
            coefficient, function = _dot(inverse[row], moments), basis[row]
            for j in range(n):
                errors[j] -= coefficient * function[j]
        for row in range(rank):
            load = loads[row]
            for j in range(n):
                load[j] *= errors[j]
            for k in range(slope.size):
                slope[k] += at_point[row] * _dot(load, squares[row, k])
    return _dot(at_point, moments)


@_in_order
def local_linear(
    x: Floats,
    y: Floats,
    weights: Floats,
    groups: Ints,
    points: Floats,
    left_out: Ints,
    bandwidth: Floats,
    spans: Floats,
    with_jacobian: bool,
) -> tuple[Floats, Floats]:
    """Local linear fits at `points` ``(m, d)``, each without its `left_out` group, and the Jacobian.

    With a small bandwidth the usual normal equations are singular to machine precision although the
    fit exists: the nearest row fixes the level, and rows of ever smaller weight each fix one slope.
    Here each equation is written in a function that is zero on the heavier rows and is scaled by its
    own nearest row, so the weighted least-squares fit comes out at any bandwidth, without a ridge.

    The one approximation is that a row within rounding of the line or plane through heavier rows counts
    as on it, so that rounding in a grid of regressors cannot fix a slope. A direction in which no kept
    row leaves that plane gets no slope. `spans`, the regressors' ranges, only guide the pivoting.
    """
    (d, n), m = x.shape, left_out.size
    fitted, jacobian = np.empty(m), np.zeros((m, d))
    kept, basis = np.empty(n), np.empty((d + 1, n + 1))
    loads, squares = np.empty((d + 1, n)), np.empty((d + 1, d, n))
    for j in range(n + 1):
        basis[0, j] = 1.0
    for i in range(m):
        _leave_out(weights, groups, left_out[i], kept)
        rank = _graded_basis(x, kept, points[i], bandwidth, spans, basis, loads, squares)
        fitted[i] = _solve_plane(y, basis, loads, squares, rank, jacobian[i][: d * with_jacobian])
    return fitted, jacobian
