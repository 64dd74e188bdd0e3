"""PyMC's No-U-Turn sampler, on the PyMC model itself, started and scaled from the modes."""

import warnings

import numpy as np
import pymc as pm
import xarray as xr
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiagAdapt

from stateprice._compat import group
from stateprice._progress import progress
from stateprice.models.samplers.free import Free
from stateprice.models.samplers.modes import Mode, scatter
from stateprice.models.samplers.target import NUTS_ACCEPTANCE, Run

_STATISTICS = ("lp", "diverging", "energy", "acceptance_rate", "step_size", "tree_depth", "n_steps")
# The Laplace variances count as this many draws when tuning refines them.
_TRUST = 30


def sample_nuts(model: pm.Model, free: Free, modes: list[Mode], run: Run) -> tuple[xr.Dataset, dict]:
    """The draws of every variable in the model, and the sampler's statistics (chain, draw)."""
    starts = [{"bandwidth": np.exp(free.box.log_h(z))} for z, _ in scatter(modes, run.chains, run.rng)]
    with (
        # A diverging trajectory overflows on its way out; it is counted, so NumPy need not report it too.
        np.errstate(all="ignore"),
        warnings.catch_warnings(),
        progress("NUTS", run.chains * (run.tune + run.draws), run.progressbar) as advance,
    ):
        # PyTensor 2 says this of any pip installation, but the model has no matrix product.
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS", UserWarning)
        idata = pm.sample(
            run.draws,
            tune=run.tune,
            chains=run.chains,
            cores=run.cores,
            step=_step(model, modes[0]),
            initvals=starts,
            random_seed=run.rng,
            # PyMC's own bar writes to standard output, terminal or not.
            progressbar=False,
            quiet=True,
            callback=lambda **_: advance(),
            # PyMC 6 would pick nutpie where it is installed, and the same seed would give other draws.
            nuts_sampler="pymc",
            compute_convergence_checks=False,
            model=model,
        )
    stats = group(idata, "sample_stats")
    return group(idata, "posterior"), {name: stats[name].to_numpy() for name in _STATISTICS}


def _step(model: pm.Model, mode: Mode) -> pm.NUTS:
    """NUTS with the Laplace variances as its mass matrix. The last variable is ln σ or a log precision."""
    point, n = model.initial_point(), len(model.coords["observation"])
    centre = np.concatenate([np.ravel(point[variable.name]) for variable in model.value_vars])
    variances = np.append(np.diag(mode.covariance), 2 / n if "precision_ratio" in model else 1 / n)
    potential = QuadPotentialDiagAdapt(centre.size, centre, variances, _TRUST)
    return pm.NUTS(potential=potential, target_accept=NUTS_ACCEPTANCE, initial_point=point, model=model)
