"""The iteration between the common curve and the parameters, for all curves at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from stateprice._errors import InputError
from stateprice._types import Floats, Ints
from stateprice.models.shape.smoothing import GRID_POINTS

_STEPS = 8
_HALVINGS = 6
_NARROWEST = 1 / 3  # of the typical curve's range: a smaller common region says little of the shape


class Splines:
    """A not-a-knot cubic spline through each curve, held constant beyond its ends."""

    def __init__(self, curves: Sequence[pd.Series]) -> None:
        knots = [curve.index.to_numpy() for curve in curves]
        pieces = [CubicSpline(u, curve.to_numpy()).c for u, curve in zip(knots, curves, strict=True)]
        self.ends = np.array([(u[0], u[-1]) for u in knots])
        self._coefficients = np.concatenate(pieces, axis=1)
        self._starts = np.concatenate([u[:-1] for u in knots])
        # Curve t's pieces get keys in [2t, 2t + 1), so that one search serves all curves.
        self._keys = np.concatenate([2 * t + (u[:-1] - u[0]) / (u[-1] - u[0]) for t, u in enumerate(knots)])

    def __call__(self, rows: Ints, u: Floats) -> tuple[Floats, Floats]:
        """The values and slopes of the curves ``rows``, each at its own row of ``u``."""
        low, high = self.ends[rows, :1], self.ends[rows, 1:]
        held = np.clip(u, low, high)
        piece = np.searchsorted(self._keys, 2 * rows[:, None] + (held - low) / (high - low), "right") - 1
        x = held - self._starts[piece]
        a, b, c, d = self._coefficients.take(piece, axis=1)
        return ((a * x + b) * x + c) * x + d, ((3 * a * x + 2 * b) * x + c) * (held == u)


@dataclass(frozen=True)
class Alignment:
    """The ``theta`` of the curves ``rows``, the common curve ``g`` at ``v``, and each round's largest move."""

    rows: Ints
    theta: Floats
    v: Floats
    g: Floats
    moves: list[float]


def normalise(theta: Floats) -> Floats:
    """θ with means (1, 1, 0, 0). The common curve absorbs the change, so no fitted curve moves."""
    means = theta.mean(axis=0)
    height, width = theta[:, 0] / means[0], theta[:, 1] / means[1]
    return np.column_stack([height, width, theta[:, 2] - width * means[2], theta[:, 3] - height * means[3]])


def align(splines: Splines, theta: Floats, *, horizontal: bool, tolerance: float, rounds: int) -> Alignment:
    """Iterate from ``theta``. Unless ``horizontal``, θ₂ and θ₃ stay as they are."""
    rows, theta, v, g = _common_curve(splines, np.arange(len(theta)), theta)
    moves: list[float] = []
    while len(moves) < rounds and not (moves and moves[-1] <= tolerance):
        # Measured in the curves' own units, so that the tolerance means the same in any.
        units = np.array([1, 1, v[-1] - v[0], np.ptp(g)])
        before = np.zeros((len(splines.ends), 4))
        before[rows] = theta
        theta = _match(splines, rows, theta, v, g, steps=_STEPS if horizontal else 0, tolerance=tolerance)
        count = rows.size
        rows, theta, v, g = _common_curve(splines, rows, normalise(theta))
        moves.append(float(np.abs((theta - before[rows]) / units).max()) if rows.size == count else np.inf)
    return Alignment(rows, theta, v, g, moves)


def _common_curve(splines: Splines, rows: Ints, theta: Floats) -> tuple[Ints, Floats, Floats, Floats]:
    """The curves that overlap, their parameters, and their mean over the region that they share."""
    kept = _overlapping((splines.ends[rows] - theta[:, 2:3]) / theta[:, 1:2])
    if kept.size < max(2, len(splines.ends) / 2):
        raise InputError(
            "The curves have no common region: under half of them overlap enough once aligned. Give them "
            'on one scale of u, over wider ranges, or try `model="reduced"` if their peaks are unalike.'
        )
    if kept.size < rows.size:
        rows, theta = rows[kept], normalise(theta[kept])
    ends = (splines.ends[rows] - theta[:, 2:3]) / theta[:, 1:2]
    v = np.linspace(ends[:, 0].max(), ends[:, 1].min(), GRID_POINTS)
    g = splines(rows, theta[:, 1:2] * v + theta[:, 2:3])[0].mean(axis=0)
    if np.ptp(g) <= 1e-12 * np.abs(g).max():
        raise InputError("The curves' mean is flat where they overlap, so they have no common shape to fit.")
    return rows, theta, v, g


def _overlapping(ends: Floats) -> Ints:
    """Set aside, one at a time, the curve that cuts most off the typical range, until enough is left."""
    low, high = np.median(ends, axis=0)
    cuts = np.maximum(ends[:, 0] - low, high - ends[:, 1])
    kept = np.arange(len(ends))
    while kept.size and ends[kept, 1].min() - ends[kept, 0].max() < _NARROWEST * (high - low):
        kept = np.delete(kept, cuts[kept].argmax())
    return kept


def _match(
    splines: Splines, rows: Ints, theta: Floats, v: Floats, g: Floats, *, steps: int, tolerance: float
) -> Floats:
    """Each curve's θ given g, by Gauss-Newton steps in θ₂ and θ₃ with θ₁ and θ₄ projected out.

    The search must be local: the criterion falls to zero as θ₁ and θ₂ do.
    """
    basis = np.linalg.qr(np.column_stack([np.ones_like(g), g - g.mean()]))[0]

    def unexplained(values: Floats) -> Floats:
        return values - values @ basis @ basis.T

    place, middle = theta[:, 1:3].copy(), v.mean()
    values, slopes = splines(rows, place[:, :1] * v + place[:, 1:])
    active = np.arange(rows.size)
    for _ in range(steps):
        residual = unexplained(values[active])
        jacobian = np.stack([unexplained(slopes[active] * (v - middle)), unexplained(slopes[active])], axis=1)
        gram = jacobian @ jacobian.transpose(0, 2, 1)
        step = -(np.linalg.pinv(gram, hermitian=True) @ (jacobian @ residual[:, :, None]))[:, :, 0]
        large = np.abs(step / [1, v[-1] - v[0]]).max(axis=1) > tolerance / 10
        step[:, 1] -= middle * step[:, 0]
        trying, step, loss = active[large], step[large], (residual[large] ** 2).sum(axis=1)
        moved = np.zeros(rows.size, bool)
        for _ in range(_HALVINGS):
            if not trying.size:
                break
            trial = place[trying] + step
            new, new_slopes = splines(rows[trying], trial[:, :1] * v + trial[:, 1:])
            better = ((unexplained(new) ** 2).sum(axis=1) < loss) & (trial[:, 0] > place[trying, 0] / 2)
            won = trying[better]
            place[won], values[won], slopes[won] = trial[better], new[better], new_slopes[better]
            moved[won] = True
            trying, step, loss = trying[~better], step[~better] / 2, loss[~better]
        if not (active := np.flatnonzero(moved)).size:
            break
    centred = g - g.mean()
    height = values @ centred / (centred @ centred)
    return np.column_stack([height, place, values.mean(axis=1) - height * g.mean()])
