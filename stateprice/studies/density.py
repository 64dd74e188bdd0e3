"""How close the density comes to a known truth, and how often its band holds it."""

from typing import Any

import numpy as np
import pandas as pd

from stateprice.market.chain import prepare_chain
from stateprice.spd.density import fit_density
from stateprice.spd.density_fit import DensityFit
from stateprice.studies.markets import MixtureMarket


def score(fit: DensityFit, truth: MixtureMarket) -> dict[str, float]:
    """The L1 error over the quoted strikes, and the 95% band's coverage and half-width over the peak."""
    strikes = fit.chain.quotes["strike"]
    x = np.linspace(strikes.min(), strikes.max(), 2001)
    band = fit.band()
    true = truth.pdf(band["strike"])
    return {
        "l1_error": float(np.trapezoid(np.abs(fit.pdf(x) - truth.pdf(x)), x)),
        "coverage": float(((band["lower"] <= true) & (true <= band["upper"])).all()),
        "half_width": float((band["upper"] - band["lower"]).mean() / 2 / true.max()),
        "modes": len(fit.modes),
    }


def held_out(quotes: pd.DataFrame, every: int = 4, **options: Any) -> pd.DataFrame:
    """Leave out every fourth usable strike of one expiry, refit, and price the quotes left out.

    The outermost strikes stay in. Returns ``strike``, ``kind``, ``bid``, ``ask``, ``price`` and ``fitted``.
    """
    usable = prepare_chain(quotes).quotes
    left_out = usable[usable["strike"].isin(np.unique(usable["strike"])[every // 2 : -1 : every])]
    fit = fit_density(quotes[~quotes["strike"].isin(left_out["strike"])], **options)
    scale = left_out["scale"]
    fitted = fit.price(left_out["strike"] * scale, left_out["kind"]) / scale
    return left_out[["strike", "kind", "bid", "ask", "price"]].assign(fitted=fitted)
