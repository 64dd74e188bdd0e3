"""A good place for a Markov chain to start."""

import numpy as np
from scipy.optimize import minimize

from stateprice._types import Floats
from stateprice.models.box import Box
from stateprice.models.samplers.target import Target

# Multiples of the reference bandwidth, in logs, from 1/55 to 20.
_SHIFTS = np.arange(-4.0, 3.5, 0.5)
# How far the search may go, in logs: on a flat likelihood a quasi-Newton step has no natural length.
_REACH = 20.0


def starting_point(target: Target) -> Floats:
    """ln h at a local mode, strictly inside the bounds, climbed to from the best multiple of the reference.

    The mode is that of the free coordinates of `Box`, so for a posterior piled against a bound it is
    a typical point, not the bound itself.
    """
    box = Box(*target.log_bounds)
    scan = box.log_h(target.log_reference + _SHIFTS[:, None])
    best = np.argmax(target.log_prior(scan) + [target.log_likelihood(log_h) for log_h in scan])

    def loss(z: Floats) -> tuple[float, Floats]:
        value, gradient = target.log_density_and_gradient(box.log_h(z))
        log_jacobian = box.log_jacobian(z)
        return -value - log_jacobian.sum(), -gradient * np.exp(log_jacobian) - box.log_jacobian_slope(z)

    z = np.clip(target.log_reference + _SHIFTS[best], box.lower - _REACH / 2, box.upper + _REACH / 2)
    limits = np.column_stack([np.maximum(z, box.lower) - _REACH, np.minimum(z, box.upper) + _REACH])
    return box.log_h(minimize(loss, z, jac=True, method="L-BFGS-B", bounds=limits, options={"maxfun": 200}).x)
