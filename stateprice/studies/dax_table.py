"""Table 2 of Zhang, Brooks and King (2007): the bandwidths of DAX implied volatilities, beside ours."""

from pathlib import Path

import numpy as np
import pandas as pd

from stateprice._errors import InputError
from stateprice._result import Check
from stateprice.likelihoods.loo import LeaveOneOut
from stateprice.market.regression import read_regression
from stateprice.models.bandwidth_fit import BandwidthFit
from stateprice.models.checks import CONVERGENCE
from stateprice.models.posterior import build_posterior
from stateprice.models.sampling import sample_posterior
from stateprice.studies.study import Comparison

_COLUMNS = "day,month,year,type,days,strike,price,spot,rate,volatility,raw spot"
_CALLS = 2972
_REGRESSORS = ["forward", "strike", "maturity"]
_STATISTICS = {
    "mean": "mean",
    "sd": "standard deviation",
    "batch_se": "batch-mean error",
    "sif": "inefficiency factor",
    "acceptance_rate": "acceptance rate",
}
_PAPER = pd.DataFrame(
    {
        "h1 (forward)": [1.53993302, 0.99521769, 0.02304122, 10.72, 0.27],
        "h2 (strike)": [0.07667259, 0.00316975, 0.00007640, 11.62, 0.22],
        "h3 (maturity)": [0.02632898, 0.00103973, 0.00003053, 17.24, 0.22],
        "sigma": [0.01426562, 0.00018372, 0.00000140, 1.16, np.nan],
    },
    index=list(_STATISTICS),
).T
_NOTE = (
    "Implied volatility is regressed on forward, strike and maturity, with the paper's prior (26), p = 2 and "
    "ν = 0.1. The paper does not say how it scaled the regressors; here each is over its standard deviation. "
    "The errors, inefficiency factors and acceptance rates describe the samplers, which differ: the paper's "
    "is a random walk, and ours an independence sampler from the modes."
)


def read_calls(path: Path) -> pd.DataFrame:
    """The calls in the file of Huynh, Kervella and Zheng (2002), with their date and the regressors."""
    try:
        data = read_regression(
            path, "volatility", ["day,month,year,type,days,strike,spot,rate"], columns=_COLUMNS
        )
    except InputError as error:
        raise InputError(f"`dax` must be the paper's file of DAX options. {error}") from None
    calls = data.X.assign(volatility=data.y).query("type == 1")
    if calls.empty:
        raise InputError("`dax` holds no calls, which have a 1 in the fourth column. Check the file.")
    maturity = calls["days"] / 365
    date = calls.groupby(["year", "month", "day"]).ngroup()
    return calls.assign(
        forward=calls["spot"] * np.exp(calls["rate"] * maturity), maturity=maturity, date=date
    )


def compare(calls: pd.DataFrame, seed: int, progressbar: bool) -> tuple[Comparison, list[str], list[Check]]:
    """The table, findings and checks from leaving out one call at a time, and then one date."""
    fits = {
        "calls": _fit(calls, None, seed, progressbar),
        "dates": _fit(calls, calls["date"], seed, progressbar),
    }
    ours = {f"Ours, {name} left out": _in_paper_units(fit) for name, fit in fits.items()}
    figures = pd.DataFrame({name: table.stack() for name, table in ({"Paper": _PAPER} | ours).items()})
    rows = [(parameter, statistic) for statistic in _STATISTICS for parameter in _PAPER.index]
    figures = (
        figures.reindex(rows).set_axis([f"{p}, {_STATISTICS[s]}" for p, s in rows]).rename_axis("Figure")
    )
    message = f"The file has {len(calls):,} calls; the paper used {_CALLS:,}."
    checks = [Check("dax_calls", len(calls) == _CALLS, message, "These are other data than Table 2's.")]
    checks += [
        Check(f"{check.name}[{name}]", check.passed, check.message, "Our column of Table 2 is only rough.")
        for name, fit in fits.items()
        for check in fit.checks
        if check.name in CONVERGENCE
    ]
    table = Comparison(title=f"Table 2: {len(calls):,} DAX calls", figures=figures, note=_NOTE)
    return table, _findings(fits["calls"], fits["dates"]), checks


def _fit(calls: pd.DataFrame, groups: pd.Series | None, seed: int, progressbar: bool) -> BandwidthFit:
    problem = LeaveOneOut(calls["volatility"], calls[_REGRESSORS], groups=groups)
    posterior = build_posterior(problem, "alternative", p=2.0, nu=0.1)
    return sample_posterior(posterior, "laplace", random_seed=seed, progressbar=progressbar)


def _in_paper_units(fit: BandwidthFit) -> pd.DataFrame:
    table = fit.summary()[list(_STATISTICS)].set_axis(_PAPER.index)
    scaled = ["mean", "sd", "batch_se"]
    table[scaled] = table[scaled].div(np.append(fit.prior.scale, 1.0), axis="index")
    return table


def _against_paper(fit: BandwidthFit) -> str:
    means = _in_paper_units(fit)["mean"]
    return "; ".join(
        f"{name} is {means[name]:.3g} against {paper:.3g} ({means[name] / paper:.2g} times)"
        for name, paper in _PAPER["mean"].items()
    )


def _findings(single: BandwidthFit, dated: BandwidthFit) -> list[str]:
    table = _in_paper_units(single)
    # Two posterior standard deviations, ours and the paper's together.
    apart = (table["mean"] - _PAPER["mean"]).abs() > 2 * np.hypot(table["sd"], _PAPER["sd"])
    verdict = (
        f"Table 2 is not reproduced: {', '.join(table.index[apart])} differ from it by more than two"
        if apart.any()
        else "Table 2 is reproduced: every mean is within two"
    )
    posterior = single._posterior
    point = np.log(_PAPER["mean"].to_numpy()[:3] * single.prior.scale)
    gap = single.modes["log_posterior"].max() - posterior.log_density(point)
    sigma = np.sqrt(
        posterior.variance_scale(posterior.problem.fitted(np.exp(point))) / posterior.variance_shape
    )
    days, dated_days = 365 * single.bandwidth[2], 365 * dated.bandwidth[2]
    under = (
        " That is under the spacing of the maturities, so each call is predicted from its own day's prices."
        if single.bandwidth[2] < posterior.spacing[2] / 2
        else ""
    )
    return [
        f"{verdict} posterior standard deviations. Leaving out one call at a time, as the paper does, "
        f"{_against_paper(single)}.",
        f"In our scaling the paper's bandwidths lie {gap:,.0f} log units below the best of the "
        f"{len(single.modes)} mode(s) found, and imply a sigma of {sigma:.3g} where the table has "
        f"{_PAPER.at['sigma', 'mean']:.3g}. Nothing was tuned to the table.",
        f"Our bandwidth for maturity is {days:.2g} days.{under}",
        f"Leaving out whole dates, it is {dated_days:.2g} days, and {_against_paper(dated)}.",
    ]
