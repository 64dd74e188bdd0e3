"""The diffusion's PyMC model, and NUTS on it."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from stateprice._types import Floats
from stateprice.models.diffusion.restricted import RestrictedLikelihood
from stateprice.models.samplers.nuts import sample_model
from stateprice.models.samplers.target import Run


def build_model(likelihood: RestrictedLikelihood, prior_scale: float) -> pm.Model:
    """Free variables ``beta`` and ``log_gamma``, with the restricted likelihood as a potential."""
    with pm.Model() as model:
        beta = pm.HalfCauchy("beta", prior_scale)
        start = np.log(likelihood.profile(np.asarray(prior_scale))[1]) / 2
        gamma = pm.Deterministic("gamma", pt.exp(pm.Flat("log_gamma", initval=start)))
        pm.Potential("log_prices", likelihood.log_likelihood(beta, gamma, pt))
    return model


def sample_nuts(model: pm.Model, beta: Floats, gamma: Floats, run: Run) -> tuple[xr.Dataset, dict]:
    """Run NUTS, started and scaled from rough draws (chain, draw). Also gives its statistics."""
    starts = [{"beta": b, "log_gamma": np.log(g)} for b, g in zip(beta[:, 0], gamma[:, 0], strict=True)]
    return sample_model(model, np.log([beta, gamma]).var(axis=(1, 2)), starts, run)
