"""The posterior of the restricted functional, evaluated without PyMC."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import expit, log_expit, logit

from stateprice._types import Floats
from stateprice.models.hypergeometric.functional import LIMITS, NUMPY, Algebra, Member

# The means and standard deviations of normal priors on `FREE`, cut at `LIMITS`. Lengths are in units of the
# volatility at the money, so these say only that each component is within a few times the density's width.
PRIOR = np.array([[0.2, 0.0, -0.2, 0.3, 0.0, 0.3, 0.0], [0.7, 1.5, 0.7, 1.0, 2.5, 1.2, 0.7]])
# σ² is inverse gamma with this shape: the prior is worth two quotes.
NOISE_SHAPE = 1.0
# A dip of the density to this depth, about 1% of its peak, costs half a unit of log prior. A hard wall would
# stop trajectories dead.
_DIP = 0.005


@dataclass(frozen=True, eq=False)
class KummerPosterior:
    """Prices are a member's, plus independent normal errors with standard deviation σ·``error``.

    Attributes
    ----------
    z, price, error : (n,) arrays
        The quotes in the functional's units; see `Member.time_value`.
    guards : array
        The z at which the prior discourages a negative density.
    prior : (2, 7) array
        As `PRIOR`.
    noise : float
        The prior's guess at σ.
    """

    z: Floats
    price: Floats
    error: Floats
    guards: Floats
    prior: Floats
    noise: float

    def misses(self, theta: Floats) -> Floats:
        """Scaled residuals (..., n) at parameters (..., 7)."""
        return (members(theta).time_value(self.z) - self.price) / self.error

    def dips(self, member: Member, algebra: Algebra = NUMPY) -> Any:
        """The density's shortfall at the guards, scaled as a standard normal residual."""
        return algebra.xp.minimum(member.density(self.guards, algebra), 0) / _DIP

    def departures(self, theta: Floats) -> Floats:
        """The prior as standard normal residuals."""
        return np.concatenate([(theta - self.prior[0]) / self.prior[1], self.dips(members(theta))], axis=-1)

    def log_prior(self, theta: Floats) -> Floats:
        """Up to a constant."""
        return -np.sum(self.departures(theta) ** 2, axis=-1) / 2

    def log_noise_prior(self, sigma: Floats) -> Floats:
        """That of σ², at σ."""
        return stats.invgamma.logpdf(sigma**2, NOISE_SHAPE, scale=NOISE_SHAPE * self.noise**2)

    def variance(self, theta: Floats) -> tuple[float, Floats]:
        """The shape and scale of σ²'s inverse gamma posterior, given the parameters."""
        squares = np.sum(self.misses(theta) ** 2, axis=-1)
        return NOISE_SHAPE + self.z.size / 2, NOISE_SHAPE * self.noise**2 + squares / 2

    def log_marginal(self, theta: Floats) -> Floats:
        """The log posterior of the parameters, with σ integrated out, up to a constant."""
        shape, scale = self.variance(theta)
        return self.log_prior(theta) - shape * np.log(scale)

    def log_density(self, x: Floats) -> Floats:
        """The same for the unbounded coordinates x (m, 7)."""
        value = self.log_marginal(bounded(x)) + np.sum(log_expit(x) + log_expit(-x), axis=-1)
        return np.where(np.isnan(value), -np.inf, value)


def members(theta: Floats) -> Member:
    """The members at parameters (..., 7), ready to broadcast against a vector z."""
    return Member.of(theta.transpose(-1, *range(theta.ndim - 1))[..., None])


def bounded(x: Floats) -> Floats:
    """The parameters at unbounded coordinates: PyMC's interval transform."""
    return LIMITS[0] + (LIMITS[1] - LIMITS[0]) * expit(x)


def unbounded(theta: Floats) -> Floats:
    """The inverse, with a parameter on a limit moved just inside."""
    return logit(np.clip((theta - LIMITS[0]) / (LIMITS[1] - LIMITS[0]), 1e-3, 1 - 1e-3))
