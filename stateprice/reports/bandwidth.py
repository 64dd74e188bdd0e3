"""The report of a `BandwidthFit`."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from stateprice.models.bandwidth_fit import BandwidthFit
from stateprice.reports import posterior
from stateprice.reports.page import Chart, Page, Section
from stateprice.reports.style import BLUE, GREY, MANY_MARKS, label
from stateprice.reports.wording import number

_DEGREES = ("constant", "linear", "quadratic", "cubic")


def findings(fit: BandwidthFit) -> list[str]:
    lower, upper = np.quantile(fit.draws["bandwidth"].to_numpy(), [0.025, 0.975], axis=(0, 1))
    return [
        *(
            f"The bandwidth for {name} is {number(h, 3)}, with a 95% interval from {number(low, 3)} to "
            f"{number(high, 3)}."
            for name, h, low, high in zip(fit.names, fit.bandwidth, lower, upper, strict=True)
        ),
        f"A left-out observation of weight one is predicted with a standard error of {number(fit.sigma, 3)}.",
        posterior.PSEUDO_LIKELIHOOD,
    ]


def charts(fit: BandwidthFit) -> dict[str, Chart]:
    return posterior.posterior_charts(fit) | {"fit": _fit_chart(fit)} | posterior.diagnostic_charts(fit)


def curves(fit: BandwidthFit) -> dict[str, pd.DataFrame]:
    # Joined side by side, so that a regressor called "y" or "fitted" is not overwritten.
    values = pd.DataFrame({"y": fit.y, "fitted": fit.predict(fit.X)})
    return {"fitted": pd.concat([pd.DataFrame(fit.X, columns=list(fit.names)), values], axis=1)}


def page(fit: BandwidthFit) -> Page:
    prior = f"The prior on each bandwidth is: {fit.prior.label}."
    return Page(
        title="Bandwidth posterior",
        subtitle=f"Local {_DEGREES[fit.degree]} regression · Gaussian kernel · {fit.y.size:,} observations",
        sections=[
            Section("Bandwidth", [prior, *posterior.posterior_charts(fit).values()]),
            Section("Regression", [_fit_chart(fit)]),
            posterior.diagnostics_section(fit),
        ],
        references=posterior.REFERENCES,
    )


def _fit_chart(fit: BandwidthFit) -> Chart:
    caption = "The kernel regression at the estimated bandwidth, from all the observations."
    return Chart("Data and fit", caption, partial(_data_and_fit, fit=fit))


def _data_and_fit(axes: Axes, fit: BandwidthFit) -> None:
    single = len(fit.names) == 1
    x = fit.X[:, 0] if single else fit.predict(fit.X)
    axes.plot(x, fit.y, ".", color=GREY, ms=3, alpha=0.6, label="Observed", rasterized=x.size > MANY_MARKS)
    grid = np.linspace(x.min(), x.max(), 300)
    axes.plot(grid, fit.predict(grid[:, None]) if single else grid, color=BLUE, label="Fitted")
    axes.set(
        xlabel=label(fit.names[0]) if single else "Fitted value (units of y)", ylabel="Response (units of y)"
    )
