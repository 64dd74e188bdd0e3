"""Drawing the restricted functional's posterior with PyMC's NUTS."""

from functools import partial

import numpy as np
from scipy.optimize import least_squares
from scipy.special import log_expit

from stateprice._progress import progress
from stateprice._types import Floats
from stateprice.models.hypergeometric.posterior import KummerPosterior, bounded, unbounded
from stateprice.models.samplers.nuts import sample_standardised
from stateprice.models.samplers.target import Run
from stateprice.models.samplers.transport import PARTICLES, ROUNDS, learn_transport

# The particles start well inside the Laplace fit: along a curved ridge, its far ends are far off the ridge.
_HUDDLE = 0.3
# They explore this power of the posterior. A map learnt on the posterior itself is wrong in its far tails,
# where a chain that strays then sticks.
_POWER = 0.7
# Unbounded coordinates beyond this are on a limit.
_BRIM = 12.0


def sample_kummer(posterior: KummerPosterior, start: Floats, run: Run) -> tuple[Floats, Floats, dict]:
    """Draws of the parameters (chain, draw, 7) and of σ, with NUTS's statistics, from around ``start``."""
    points = _laplace_points(posterior, start, run.rng)
    with progress("Learning the posterior's shape", ROUNDS, run.progressbar) as advance:
        transport, particles = learn_transport(
            lambda x: _POWER * posterior.log_density(x), points, run.rng, advance
        )
    density = partial(transport.log_density_and_gradient, posterior.log_density)
    starts = _POWER * particles[run.rng.choice(PARTICLES, run.chains)]
    u, stats = sample_standardised(density, starts, run)
    theta = bounded(transport.forward(u.reshape(-1, start.size))[0]).reshape(u.shape)
    shape, scale = posterior.variance(theta)
    return theta, np.sqrt(scale / run.rng.gamma(shape, size=scale.shape)), stats


def _laplace_points(posterior: KummerPosterior, start: Floats, rng: np.random.Generator) -> Floats:
    """Points about the mode nearest the least-squares estimate, scaled by the curvature there."""

    def residuals(x: Floats, sigma: float) -> Floats:
        theta, jacobian = bounded(x), np.sqrt(-2 * (log_expit(x) + log_expit(-x)))
        return np.concatenate([posterior.misses(theta) / sigma, posterior.departures(theta), jacobian])

    x = unbounded(start)
    for _ in range(3):
        shape, scale = posterior.variance(bounded(x))
        found = least_squares(
            residuals, x, bounds=(-_BRIM, _BRIM), args=(np.sqrt(scale / shape),), max_nfev=60
        )
        x = found.x
    root = np.linalg.inv(np.linalg.cholesky(found.jac.T @ found.jac + np.eye(x.size)))
    return x + _HUDDLE * rng.standard_normal((PARTICLES, x.size)) @ root
