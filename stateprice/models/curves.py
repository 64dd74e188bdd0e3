"""The prior and posterior of a single bandwidth as curves, for figures."""

import numpy as np
import pandas as pd

from stateprice.models.posterior import BandwidthPosterior
from stateprice.models.samplers.quadrature import Quadrature


def bandwidth_curves(posterior: BandwidthPosterior) -> pd.DataFrame:
    """Densities of ln h, each with mass one, on a grid that resolves them all; divide by h for those of h.

    The columns are "bandwidth", "prior" (before any cut), "posterior" (with the cuts) and "uncut".
    The grid spans the central 99.9% of both posteriors and 90% of the prior, and steps across each cut.
    """
    cut, uncut = Quadrature(posterior), Quadrature(posterior.with_bounds(None))
    grids = {"prior": uncut.prior, "posterior": cut.posterior, "uncut": uncut.posterior}
    spans = [
        grid.ppf(np.array([tail, 1 - tail]))
        for grid, tail in zip(grids.values(), (0.05, 5e-4, 5e-4), strict=True)
    ]
    first, last = np.min(spans), np.max(spans)
    edges = cut.nodes[[0, -1]]
    edges = edges[(edges > first - 0.1) & (edges < last + 0.1)]
    points = [np.linspace(start, stop, 150) for start, stop in [*spans, np.array([first, last])]]
    log_h = np.unique(np.concatenate([*points, edges - 1e-9, edges, edges + 1e-9]))
    return pd.DataFrame(
        {"bandwidth": np.exp(log_h)} | {name: grid.pdf(log_h) for name, grid in grids.items()}
    )
