"""PyMC's No-U-Turn sampler, on the PyMC model itself."""

import warnings

import numpy as np
import pymc as pm
import xarray as xr

from stateprice._compat import group
from stateprice.models.samplers.target import Run


def sample_nuts(model: pm.Model, run: Run) -> tuple[xr.Dataset, dict[str, np.ndarray]]:
    """The draws of every variable in the model, and the sampler's statistics (chain, draw)."""
    # A diverging trajectory overflows on its way out; it is counted, so NumPy need not report it too.
    with np.errstate(all="ignore"), warnings.catch_warnings():
        # PyTensor 2 says this of any pip installation, but the model has no matrix product.
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS", UserWarning)
        idata = pm.sample(
            run.draws,
            tune=run.tune,
            chains=run.chains,
            cores=run.cores,
            random_seed=run.rng,
            progressbar=run.progressbar,
            quiet=not run.progressbar,
            # PyMC 6 would pick nutpie where it is installed, and the same seed would give other draws.
            nuts_sampler="pymc",
            # Above the usual 0.8: the likelihood is often much steeper on one side of its mode.
            target_accept=0.9,
            compute_convergence_checks=False,
            model=model,
        )
    stats = group(idata, "sample_stats")
    kept = ("lp", "diverging", "energy", "acceptance_rate", "step_size", "tree_depth", "n_steps")
    return group(idata, "posterior"), {name: stats[name].to_numpy() for name in kept}
