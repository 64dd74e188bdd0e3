"""ArviZ's diagnostics of any posterior. The plots are drawn here, so both ArviZ versions give the same."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from scipy.stats import rankdata

from stateprice._types import Floats
from stateprice.reports.page import Chart, Table
from stateprice.reports.style import GREY, INK, SERIES, label, log_scale
from stateprice.reports.wording import fixed, number

_RANK_BINS = 20
_STATISTICS: dict[str, tuple[str, Callable[[float], str]]] = {
    "mean": ("Mean", number),
    "sd": ("Standard deviation", partial(number, digits=3)),
    "median": ("Median", number),
    "eti95_lb": ("2.5% quantile", number),
    "eti95_ub": ("97.5% quantile", number),
    "mcse_mean": ("Monte Carlo error of the mean", partial(number, digits=2)),
    "ess_bulk": ("Effective draws, bulk", partial(fixed, decimals=0)),
    "ess_tail": ("Effective draws, tail", partial(fixed, decimals=0)),
    "r_hat": ("R-hat", partial(fixed, decimals=3)),
    "batch_se": ("Batch-mean standard error", partial(number, digits=2)),
    "sif": ("Simulation inefficiency factor", partial(fixed, decimals=2)),
    "acceptance_rate": ("Acceptance rate", partial(fixed, decimals=2)),
}


def summary_table(summary: pd.DataFrame) -> Table:
    """A posterior's summary with a column for each variable, since there are fewer of them than figures."""
    rows = [[name, *map(write, summary[column])] for column, (name, write) in _STATISTICS.items()]
    return Table("Posterior summary", pd.DataFrame(rows, columns=["Statistic", *summary.index]))


def chain_charts(name: str, unit: str, draws: Floats, sample_stats: xr.Dataset) -> dict[str, Chart]:
    """The trace and rank plots of one variable, from its draws (chain, draw)."""
    diverging = np.nonzero(np.asarray(sample_stats.get("diverging", [[False]])))[1]
    return {
        f"trace:{name}": Chart(
            f"Trace of {name}",
            "Chains that have mixed cover the same range, with no drift and no flat stretch.",
            partial(_trace, draws=draws, unit=unit, diverging=np.asarray(diverging)),
        ),
        f"rank:{name}": Chart(
            f"Ranks of {name}",
            "If the chains agree, every histogram is level with its dashed line, up to noise.",
            partial(_ranks, draws=draws),
        ),
    }


def _trace(axes: Axes, draws: Floats, unit: str, diverging: Floats) -> None:
    for i, chain in enumerate(draws):
        # Without antialiasing the bitmap has few colours, and compresses several times better.
        axes.plot(chain, color=SERIES[i % len(SERIES)], lw=0.4, alpha=0.7, rasterized=True, antialiased=False)
    if diverging.size:
        foot = axes.get_xaxis_transform()
        axes.vlines(diverging, 0, 0.05, color=INK, lw=1, transform=foot, label="Divergence")
    axes.set(xlabel="Draw (a colour for each chain)", ylabel=label(unit, 34))
    # A heavy tail would flatten all other draws against the axis.
    if draws.min() > 0 and draws.max() > 20 * draws.min():
        log_scale(axes, "y", draws.min() / 1.2, draws.max() * 1.2)


def _ranks(axes: Axes, draws: Floats) -> None:
    ranks = 100 * (rankdata(draws).reshape(draws.shape) - 0.5) / draws.size
    edges = np.linspace(0, 100, _RANK_BINS + 1)
    counts = np.array([np.histogram(chain, edges)[0] for chain in ranks])
    scale, rows = 0.85 / counts.max(), np.arange(1, len(draws) + 1)
    for row, count in zip(rows, counts, strict=True):
        colour = SERIES[(row - 1) % len(SERIES)]
        axes.stairs(row + scale * count, edges, baseline=row, fill=True, color=colour, alpha=0.75)
    axes.hlines(rows + scale * counts.mean(), 0, 100, color=GREY, lw=1, ls="--")
    axes.set_yticks(rows + 0.4, map(str, rows))
    axes.set(xlabel="Rank among all draws (percentile)", ylabel="Chain")
