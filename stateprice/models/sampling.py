"""From a ready posterior to a result: choosing a sampler, running it and checking the draws."""

from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from stateprice._errors import InputError
from stateprice._result import Check, resolve_seed, software_versions
from stateprice._types import Floats, Seed
from stateprice.models.bandwidth_fit import BandwidthFit
from stateprice.models.checks import chain_checks, describe, quadrature_check
from stateprice.models.posterior import BandwidthPosterior
from stateprice.models.samplers.metropolis import sample_metropolis
from stateprice.models.samplers.quadrature import Quadrature
from stateprice.models.samplers.target import Run

# Draws a chain. A random walk needs more of them for the same effective number.
_DEFAULT_DRAWS = {"quadrature": 1000, "nuts": 1000, "metropolis": 2500}


def sample_posterior(
    posterior: BandwidthPosterior,
    sampler: str = "auto",
    *,
    draws: int | None = None,
    tune: int = 500,
    chains: int = 4,
    cores: int = 1,
    integrate_sigma: bool = True,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> BandwidthFit:
    """Sample a posterior with the options of `fit_bandwidth`. Failed checks are recorded, not warned of."""
    sampler, reason = _choose(sampler, posterior.problem.d)
    seed = resolve_seed(random_seed)
    counts = {
        "draws": _count("draws", _DEFAULT_DRAWS[sampler] if draws is None else draws, 8),
        "tune": _count("tune", tune, 0),
        "chains": _count("chains", chains, 1),
        "cores": _count("cores", cores, 1),
    }
    run = Run(**counts, progressbar=bool(progressbar), rng=np.random.default_rng(seed))
    settings = {"sampler": sampler, **counts, "random_seed": seed, "integrate_sigma": bool(integrate_sigma)}
    return _result(posterior, *_draw(posterior, sampler, run, integrate_sigma), reason, settings)


def _choose(sampler: str, d: int) -> tuple[str, str]:
    if sampler == "auto" and d == 1:
        return "quadrature", "A single bandwidth can be integrated on a grid, which gives independent draws."
    if sampler == "auto":
        return "nuts", f"Quadrature takes a single bandwidth, and there are {d}."
    if not isinstance(sampler, str) or sampler not in _DEFAULT_DRAWS:
        raise InputError(f"`sampler` must be 'auto', 'quadrature', 'nuts' or 'metropolis'; got {sampler!r}.")
    if sampler == "quadrature" and d > 1:
        raise InputError(f"sampler='quadrature' takes one regressor; got {d}. Use 'nuts' or 'metropolis'.")
    return sampler, "It was asked for."


def _count(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"`{name}` must be an integer of at least {least}; got {value!r}.")
    return int(value)


def _draw(
    posterior: BandwidthPosterior, sampler: str, run: Run, integrate_sigma: bool
) -> tuple[xr.Dataset, dict[str, np.ndarray], list[Check]]:
    """The draws, the sampler's statistics and the checks of its work."""
    if sampler == "nuts":
        # Imported here so that the other samplers run without loading PyMC.
        from stateprice.models.graph import build_model
        from stateprice.models.samplers.nuts import sample_nuts

        trace, stats = sample_nuts(build_model(posterior, integrate_sigma), run)
        draws = _label(posterior, trace["bandwidth"].to_numpy(), trace["sigma"].to_numpy())
        return draws, stats, chain_checks(draws, stats)

    quadrature = Quadrature(posterior) if sampler == "quadrature" else None
    samples = quadrature.sample(run) if quadrature else sample_metropolis(posterior, run)
    draws = _label(posterior, np.exp(samples.log_h), posterior.draw_sigma(samples.log_likelihood, run.rng))
    stats = {"lp": samples.log_likelihood + posterior.log_prior(samples.log_h), **samples.stats}
    if quadrature:
        return draws, stats, [quadrature_check(quadrature.error, quadrature.nodes.size)]
    return draws, stats, chain_checks(draws, stats)


def _label(posterior: BandwidthPosterior, bandwidth: Floats, sigma: Floats) -> xr.Dataset:
    # exp(ln h) can round to just beyond a cut.
    bandwidth = np.clip(bandwidth, posterior.prior.lower, posterior.prior.upper)
    chain, draw = (np.arange(size) for size in sigma.shape)
    return xr.Dataset(
        {"bandwidth": (("chain", "draw", "regressor"), bandwidth), "sigma": (("chain", "draw"), sigma)},
        {"chain": chain, "draw": draw, "regressor": list(posterior.problem.names)},
    )


def _result(
    posterior: BandwidthPosterior,
    draws: xr.Dataset,
    stats: dict[str, np.ndarray],
    checks: list[Check],
    reason: str,
    settings: dict[str, Any],
) -> BandwidthFit:
    problem, sigma = posterior.problem, draws["sigma"].to_numpy().ravel()
    bandwidth, data_checks = describe(posterior, draws["bandwidth"].to_numpy().reshape(-1, problem.d), sigma)
    fit = BandwidthFit(
        bandwidth=bandwidth,
        sigma=float(sigma.mean()),
        draws=draws,
        sample_stats=xr.Dataset({k: (("chain", "draw"), v) for k, v in stats.items()}, draws["sigma"].coords),
        sampler=settings["sampler"],
        reason=reason,
        y=problem.y,
        X=problem.X,
        weights=problem.weights,
        groups=problem.groups,
        names=tuple(problem.names),
        degree=problem.degree,
        prior=posterior.prior,
        checks=(*checks, *data_checks),
        settings={"prior": posterior.prior.label, "p": posterior.p, "nu": posterior.nu, **settings},
        versions=software_versions(),
    )
    # Fills the cache: the live posterior has a user's prior itself, where the fields have only its table.
    vars(fit)["_posterior"] = posterior
    return fit
