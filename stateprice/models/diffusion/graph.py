"""The diffusion's PyMC model, and NUTS on it."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from stateprice.models.diffusion.restricted import RestrictedLikelihood


def build_model(likelihood: RestrictedLikelihood, prior_scale: float) -> pm.Model:
    """Free variables ``beta`` and ``log_gamma``, with the restricted likelihood as a potential."""
    with pm.Model() as model:
        beta = pm.HalfCauchy("beta", prior_scale)
        gamma = pm.Deterministic("gamma", pt.exp(pm.Flat("log_gamma")))
        pm.Potential("log_prices", likelihood.log_likelihood(beta, gamma, pt))
    return model
