"""Filtered historical simulation from a GJR-GARCH(1,1) model of daily log returns."""

import math

import numpy as np
import xarray as xr
from scipy.optimize import minimize

from stateprice._types import Floats, Ints
from stateprice.likelihoods.garch import filter_variances, walk
from stateprice.spd.physical.errors import binned_densities

PARAMETERS = ("omega", "rise", "fall", "memory")
_PATHS, _BATCHES = 20_000, 100
_REPLICATE_PATHS, _REPEATS = 2000, 40
_CHAINS, _DRAWS, _THINNING = 4, 500, 10


def _filtered(shocks: Floats, theta: Floats) -> tuple[Floats, float]:
    """The standardised residuals, and the variance of the day after the last."""
    variances = np.full(shocks.size + 1, shocks.var())
    filter_variances(shocks, theta, variances)
    return shocks / np.sqrt(variances[:-1]), float(variances[-1])


def _simulate(theta: Floats, variance: float, residuals: Floats, picks: Ints) -> Floats:
    totals = np.zeros(picks.shape[1])
    # In order, so that the same picks give like paths from different residuals.
    ordered = np.sort(residuals - residuals.mean()) / residuals.std()
    walk(theta, ordered, picks, np.full(totals.size, variance), totals)
    return totals - totals.mean()


def draw_parameters(steps: Floats, rng: np.random.Generator) -> xr.Dataset:
    """The quasi-posterior under a flat prior on the stationary region, by adaptive Metropolis.

    The Gaussian likelihood is tempered by 2/(kurtosis − 1), which gives it the sandwich covariance.
    """
    shocks, variances = (steps - steps.mean()) / steps.std(), np.ones(steps.size + 1)

    def log_likelihood(theta: Floats) -> float:
        omega, rise, fall, memory = theta.tolist()
        allowed = min(omega, rise, fall, memory) > 0 and (rise + fall) / 2 + memory < 1
        return filter_variances(shocks, theta, variances) if allowed else -math.inf

    start = np.array([0.05, 0.03, 0.1, 0.88])
    theta = minimize(lambda theta: -log_likelihood(theta), start, method="Nelder-Mead").x
    temper = min(1.0, 2 / float(np.mean(_filtered(shocks, theta)[0] ** 4) - 1))
    height, covariance = log_likelihood(theta), 1e-5 * np.eye(4)
    for length in (500, 500, 1000, 2000, _CHAINS * _DRAWS * _THINNING):
        moves, chain = rng.multivariate_normal(np.zeros(4), covariance, length), np.empty((length, 4))
        for i, slack in enumerate(rng.exponential(1 / temper, length)):
            if (proposed := log_likelihood(theta + moves[i])) > height - slack:
                theta, height = theta + moves[i], proposed
            chain[i] = theta
        covariance = np.cov(chain.T) + 1e-8 * np.eye(4)
    kept = (chain[::_THINNING] * [steps.var(), 1, 1, 1]).T.reshape(4, _CHAINS, _DRAWS)
    return xr.Dataset(
        {name: (("chain", "draw"), values) for name, values in zip(PARAMETERS, kept, strict=True)},
        {"chain": np.arange(_CHAINS), "draw": np.arange(_DRAWS)},
    )


def _table(draws: xr.Dataset) -> Floats:
    return np.column_stack([draws[name].to_numpy().ravel() for name in PARAMETERS])


def simulate_returns(steps: Floats, horizon: int, draws: xr.Dataset, rng: np.random.Generator) -> Floats:
    """Returns over `horizon` from the last day's variance, at the parameters' posterior mean."""
    theta = _table(draws).mean(axis=0)
    residuals, variance = _filtered(steps - steps.mean(), theta)
    picks = rng.integers(steps.size, size=(horizon, _PATHS))
    return horizon * steps.mean() + _simulate(theta, variance, residuals, picks)


def garch_log_errors(
    steps: Floats,
    horizon: int,
    draws: xr.Dataset,
    offsets: Floats,
    size: int,
    *,
    known_mean: bool,
    rng: np.random.Generator,
) -> Floats:
    """Draws of ln p̂ − ln p at `offsets` from the mean return: of parameters, residuals and the drift.

    The estimate is simulated again from the same picks, so that most of the draws' own noise cancels.
    """
    table, shocks = _table(draws), steps - steps.mean()
    picks = rng.integers(steps.size, size=(horizon, _REPLICATE_PATHS))
    thetas = np.vstack([rng.choice(table, size), np.tile(table.mean(axis=0), (_REPEATS, 1))])
    samples = np.empty((len(thetas), _REPLICATE_PATHS))
    for i, theta in enumerate(thetas):
        residuals, variance = _filtered(shocks, theta)
        samples[i] = _simulate(theta, variance, rng.choice(residuals, steps.size), picks)
    sd = float(samples[size:].std())
    if known_mean:
        samples -= (samples.var(axis=1, keepdims=True) - sd**2) / 2
    else:
        samples[:size] += rng.normal(0, horizon * steps.std() / np.sqrt(steps.size), (size, 1))
    # A rare explosive path would otherwise set the number of bins.
    scaled = np.clip(samples / sd, -20, 20)
    logs = np.log(binned_densities(scaled, np.full(len(thetas), _REPLICATE_PATHS**-0.2), offsets / sd))
    return logs[size:].mean(axis=0) - logs[:size]


def simulation_log_errors(
    returns: Floats, bandwidth: float, log_return: Floats, size: int, rng: np.random.Generator
) -> Floats:
    """Draws of what simulating and smoothing add to ln p̂: noise, from batches of the paths, and bias."""
    sd = returns.std()
    batches = np.clip(returns / sd, -20, 20).reshape(_BATCHES, -1)
    once, twice = (
        binned_densities(batches, np.full(_BATCHES, widening * bandwidth / sd), log_return / sd)
        for widening in (1, np.sqrt(2))
    )
    noise = rng.standard_normal((size, _BATCHES)) @ (once / once.mean(axis=0) - 1) / _BATCHES
    # Smoothing a second time adds about the bias of the first.
    return noise + np.log(twice.mean(axis=0) / once.mean(axis=0))
