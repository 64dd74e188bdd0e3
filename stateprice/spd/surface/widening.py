"""From bandwidths that predict the level best to ones whose second derivatives can be read.

Cross-validation hardly notices ripples, while the density and gamma magnify them by the inverse square of
the bandwidth. A ripple dies quickly as the kernel widens and a true feature does not, so a bandwidth is
widened step by step until the curve stops changing.
"""

from collections.abc import Callable

import numpy as np

from stateprice._types import Floats
from stateprice.spd.surface.grids import typical_grids
from stateprice.spd.surface.regression import Points, Regression

_STEP = 1.25
_MOST_STEPS = 16
# The change in one step, as a share of the area under the curve, under which it has settled.
_SETTLED = 0.02
# A step in maturity of more bandwidths than this leaves the surface between two expiries a staircase.
_WIDEST_GAP = 4.0


def widened(regression: Regression, bandwidth: Floats) -> Floats:
    """Widen in maturity to bridge the expiries, in strike for the density, then in the forward for gamma."""
    bandwidth = bandwidth.copy()
    bandwidth[-1] = max(bandwidth[-1], np.diff(np.unique(regression.X[:, -1])).max() / _WIDEST_GAP)
    bandwidth = _settle(regression, regression.density, bandwidth, axis=-2)
    if regression.has_forward:
        bandwidth = _settle(regression, lambda at, h: regression.greeks(at, h)[1], bandwidth, axis=0)
    return bandwidth


def _settle(
    regression: Regression, curve: Callable[[Points, Floats], Floats], bandwidth: Floats, axis: int
) -> Floats:
    """The first step at which the curve settles at every maturity, or else the one where it moves least."""
    grids = typical_grids(regression, size=81)
    cells = np.array([np.gradient(grid[1]) * ~regression.extrapolated(grid) for grid in grids])
    steps = np.tile(bandwidth, (_MOST_STEPS + 1, 1))
    steps[:, axis] *= _STEP ** np.arange(_MOST_STEPS + 1)
    # Past the regressor's own spread every curve settles, because the kernel has flattened it.
    steps = steps[: max(np.sum(steps[:, axis] <= 2 * regression.X[:, axis].std()), 2)]
    changes, last = [], cells * [curve(grid, bandwidth) for grid in grids]
    for wider in steps[1:]:
        areas = cells * [curve(grid, wider) for grid in grids]
        size = np.maximum(np.abs(areas).sum(axis=1), np.finfo(float).tiny)
        changes.append(np.max(np.abs(areas - last).sum(axis=1) / size))
        if changes[-1] <= _SETTLED:
            break
        last = areas
    return steps[np.argmin(changes)]
