"""`fit_density`: from the quotes of one expiry to its state-price density."""

from dataclasses import replace
from typing import Any

import pandas as pd

from stateprice._result import resolve_seed, software_versions
from stateprice._types import Seed
from stateprice.market.chain import prepare_chain
from stateprice.market.validation import number_option, require_choice
from stateprice.spd.call_price import CallSmoother
from stateprice.spd.density_checks import density_checks
from stateprice.spd.density_fit import DensityFit
from stateprice.spd.local_cubic import LocalCubic, choose_bandwidth, estimate
from stateprice.spd.smoother import Smoother
from stateprice.spd.strays import drop_strays

_SMOOTHERS: dict[str, type[Smoother]] = {"rookley": Smoother, "call-price": CallSmoother}


def fit_density(
    quotes: pd.DataFrame,
    expiry: object = None,
    method: str = "rookley",
    *,
    date: object = None,
    root: str | None = None,
    forward: float | None = None,
    rate: float | None = None,
    max_volatility: float | None = None,
    min_days: float | None = None,
    keep_strays: bool = False,
    moneyness: str = "scaled",
    weights: str = "precision",
    bandwidth: float | None = None,
    tolerance: float | None = 0.25,
    prior: Any = "cauchy",
    lam: float = 1.0,
    p: float = 2.0,
    nu: float | None = None,
    sampler: str = "auto",
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int = 1,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> DensityFit:
    """Estimate the state-price density of one expiry.

    Total implied volatility is smoothed by a local cubic, whose bandwidth has a posterior. The density is
    the second derivative of the resulting prices (Rookley 1997), continued by tails and averaged over that
    posterior. It is never negative, has mass one and has the forward as its mean.

    Parameters
    ----------
    quotes : DataFrame
        From `read_quotes`, or any frame with ``strike``, ``kind``, ``tau``, and ``bid`` and ``ask`` or
        ``price``.
    expiry : date or number, optional
        Needed if there are several: a date, a number of days, or years that match ``tau``.
    method : {"rookley", "call-price"}
        "call-price" smooths call prices in place of volatilities, and is usually less accurate.
    date : date, optional
        The quote date, needed if there are several.
    root : str, optional
        Where two roots share the expiry, as SPX and SPXW do. By default, the one with more usable quotes.
    forward, rate : float, optional
        Used in place of what put-call parity implies. The rate is an annual decimal.
    max_volatility, min_days : float, optional
        Drop quotes whose annual implied volatility is higher; refuse an expiry that is nearer.
    keep_strays : bool
        Keep quotes that lie far from the smile through their neighbours, which are otherwise left out.
    moneyness : {"scaled", "plain"}
        The regressor: asinh(ln(K/F)/V₀), with V₀ the total volatility at the money, or K/F.
    weights : {"precision", "equal"}
        Whether a quote counts by the inverse square of its half-spread, in what is smoothed.
    bandwidth : float, optional
        Fixes the bandwidth, in the regressor's units. There is then no posterior.
    tolerance : float or None
        The prior leaves out bandwidths under the largest whose left-out errors stay within this share of
        the half-spread, or within half a standard error of the best. None removes both cuts.
    prior, lam, p, nu, sampler, draws, tune, chains, cores
        As in `fit_bandwidth`.
    random_seed : int or Generator, optional
    progressbar : bool

    Returns
    -------
    DensityFit

    Examples
    --------
    >>> import stateprice as sp
    >>> density = sp.fit_density(sp.simulate_quotes("bimodal", random_seed=1), random_seed=1)
    >>> len(density.modes), round(density.cdf(1000.0), 1)
    (2, np.float64(0.5))
    """
    require_choice("method", method, tuple(_SMOOTHERS))
    require_choice("moneyness", moneyness, ("scaled", "plain"))
    require_choice("weights", weights, ("precision", "equal"))
    bandwidth = number_option("bandwidth", bandwidth, positive=True)
    tolerance = number_option("tolerance", tolerance, positive=True)
    seed = resolve_seed(random_seed)
    screening: dict[str, Any] = {"root": root, "forward": forward, "rate": rate}
    screening |= {"max_volatility": max_volatility, "min_days": min_days}
    chain = prepare_chain(quotes, expiry=expiry, date=date, **screening)
    chain = chain if keep_strays else drop_strays(chain)
    smoother = _SMOOTHERS[method].of(
        chain, plain_moneyness=moneyness == "plain", equal_weights=weights == "equal"
    )
    settings = {
        "method": method,
        **screening,
        "keep_strays": bool(keep_strays),
        "moneyness": moneyness,
        "weights": weights,
    }
    if bandwidth is None:
        sampling = {"sampler": sampler, "draws": draws, "tune": tune, "chains": chains, "cores": cores}
        sampling |= {"random_seed": seed, "progressbar": progressbar}
        priors = {"prior": prior, "lam": lam, "p": p, "nu": nu}
        cubic = choose_bandwidth(smoother, tolerance, priors, sampling)
        settings |= {"tolerance": tolerance, **(cubic.posterior.settings if cubic.posterior else {})}
    else:
        cubic = LocalCubic(smoother, bandwidth, None, None)
        settings |= {"bandwidth": bandwidth, "random_seed": seed}
    distribution, error = estimate(chain, cubic)
    fit = DensityFit(
        method=method,
        chain=chain,
        distribution=distribution,
        error=error,
        estimator=cubic,
        checks=(),
        settings=settings,
        versions=software_versions(),
    )
    return replace(fit, checks=(*chain.checks, *cubic.checks(), *density_checks(fit)))
