"""The report of a `DensityComparison`."""

from collections.abc import Callable
from functools import partial
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from stateprice._types import Floats
from stateprice.reports import density, references
from stateprice.reports.page import Chart, Page, Section, Table
from stateprice.reports.quotes import notes_section, quotes_section
from stateprice.reports.style import INK, SERIES, log_scale
from stateprice.reports.wording import chance, number
from stateprice.spd.comparison import DensityComparison

_DASHES = ("-", "--", "-.", ":")
_COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "held_out_rmse": ("Held-out error", partial(number, digits=3)),
    "held_out_inside": ("Held out, inside the spread", "{:.0%}".format),
    "rmse": ("Error in the fit", partial(number, digits=3)),
    "r_squared": ("R²", "{:.8f}".format),
    "modes": ("Modes", "{:.0f}".format),
    "failed_checks": ("Failed checks", "{:.0f}".format),
}
_NOTE = (
    "Errors are root mean squares in price units. R² is that of call prices, as in Abadir and Rockinger "
    "(2003); it is near one for any method, so it ranks them poorly. Each method has its default weights "
    "unless `weights` is set; equal ones favour the error, and precision the share inside the spread."
)


def findings(comparison: DensityComparison) -> list[str]:
    scores, best = comparison.scores, comparison.best
    ranked = [f"{method} ({number(error, 3)})" for method, error in scores["held_out_rmse"].items()]
    inside = scores.get("held_out_inside")
    share = "" if inside is None else f", and {inside.iloc[0]:.0%} of them inside the spread"
    low = float(best.ppf(0.05))
    chances = [float(fit.cdf(low)) for fit in comparison.fits.values()]
    return [
        f"Of {len(scores)} methods, {best.method} prices unseen quotes best: with an error of "
        f"{number(scores['held_out_rmse'].iloc[0], 3)} price units{share}.",
        f"By held-out error the order is {', '.join(ranked)}.",
        f"Where {best.method} gives a 5% chance of ending below {number(low, 4)}, the methods give from "
        f"{chance(min(chances))} to {chance(max(chances))}.",
        *density.findings(best),
    ]


def charts(comparison: DensityComparison) -> dict[str, Chart]:
    return {
        "density": Chart(
            "The densities",
            "Best first. The shading is the best one's 95% band.",
            partial(_overlay, comparison, False),
        ),
        "log_density": Chart(
            "The tails, on a log scale",
            "The methods part most where there are no quotes to hold them.",
            partial(_overlay, comparison, True),
        ),
    }


def curves(comparison: DensityComparison) -> dict[str, pd.DataFrame]:
    x = _grid(comparison, 1e-4)
    densities = pd.DataFrame({"strike": x} | {method: fit.pdf(x) for method, fit in comparison.fits.items()})
    return {"comparison": comparison.scores, "densities": densities} | density.curves(comparison.best)


def page(comparison: DensityComparison) -> Page:
    cells = {
        _COLUMNS[str(name)][0]: column.map(_COLUMNS[str(name)][1])
        for name, column in comparison.scores.items()
    }
    ranking = Table(
        "Methods by held-out error", pd.DataFrame(cells).rename_axis("Method").reset_index(), _NOTE
    )
    pages = [density.page(fit) for fit in comparison.fits.values()]
    return Page(
        title="State-price densities compared",
        subtitle=pages[0].subtitle,
        sections=[
            Section("Ranking", [ranking]),
            Section("Densities", list(charts(comparison).values())),
            quotes_section(comparison.chain),
            notes_section(comparison.chain),
        ],
        references=[references.ABADIR_ROCKINGER, *(entry for each in pages for entry in each.references)],
    )


def _grid(comparison: DensityComparison, wing: float) -> Floats:
    low, high = comparison.best.ppf([wing, 1 - wing])
    return np.linspace(low, high, 401)


def _overlay(comparison: DensityComparison, logarithmic: bool, axes: Axes) -> None:
    x, best = _grid(comparison, 2e-4 if logarithmic else 4e-3), comparison.best
    for (method, fit), colour, dash in zip(comparison.fits.items(), cycle((*SERIES, INK)), cycle(_DASHES)):
        axes.plot(x, fit.pdf(x), color=colour, linestyle=dash, linewidth=1.3, label=method)
    if logarithmic:
        log_scale(axes, "y", best.pdf(x).min() / 10, 2 * best.pdf(x).max())
    else:
        band = best.band()
        axes.fill_between(band["strike"], band["lower"], band["upper"], color=SERIES[0], alpha=0.2, lw=0)
    axes.set(xlabel="Price at expiry (price units)", ylabel="Probability per price unit")
