"""Coordinates in which a thin, curved posterior is close to standard normal, so that NUTS takes long steps.

A mass matrix can only rotate and stretch. Here each principal component is also shifted and scaled by a
function of the wider ones. The map is learnt from a cloud of particles and then frozen, and its Jacobian is
exact: a poor map makes the chains slow, never wrong.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from stateprice._types import Floats, Ints

# Takes points (m, d), and gives (m,) values that are −inf where there is no density.
LogDensity = Callable[[Floats], Floats]

PARTICLES, ROUNDS = 1500, 24
_MOVES = 12
# The polynomials level off this many standard deviations out, where no particle has shown them the way.
_REACH = 4.0
_RIDGE = 1e-3
_STEP = 1e-6


@cache
def _monomials(count: int) -> Ints:
    """Index triples into (1, y₁, …, y_count): all products up to the cubic, constant and linear first."""
    return np.array(list(combinations_with_replacement(range(count + 1), 3))).T


def _features(bounded: Floats, count: int) -> Floats:
    first, second, third = _monomials(count)
    return bounded[first] * bounded[second] * bounded[third]


def _bound(y: Floats) -> Floats:
    """Very nearly y until close to the reach; tanh would bend the polynomials from the start."""
    return y / (1 + (y / _REACH) ** 8) ** 0.125


@dataclass(frozen=True, eq=False)
class Transport:
    """x = centre + axes·y, where yᵢ = shiftᵢ + exp(spreadᵢ)·uᵢ and both depend on the earlier y.

    ``coefficients[i]`` has a row for the shift and a row for the spread.
    """

    centre: Floats
    axes: Floats
    coefficients: tuple[Floats, ...]

    @classmethod
    def fit(cls, points: Floats) -> tuple["Transport", Floats]:
        """The map that makes the points look standard normal, and their u."""
        centre = points.mean(axis=0)
        left, strength, right = np.linalg.svd(points - centre, full_matrices=False)
        y = left.T * np.sqrt(len(points))
        bounded, coefficients, u = np.vstack([np.ones(len(points)), _bound(y)]), [], []
        for i, component in enumerate(y):
            features = _features(bounded, i)
            shift = _regress(features, component, np.ones(len(points)))
            spread = _spread(features, i + 1, component - shift @ features)
            shift = _regress(features, component, np.exp(-2 * (spread @ features - spread[0])))
            spread = _spread(features, i + 1, component - shift @ features)
            coefficients.append(np.array([shift, spread]))
            u.append((component - shift @ features) * np.exp(-spread @ features))
        return cls(centre, right.T * strength / np.sqrt(len(points)), tuple(coefficients)), np.transpose(u)

    def forward(self, u: Floats) -> tuple[Floats, Floats]:
        """The points x (m, d), and the log Jacobian up to a constant."""
        y, bounded, log_jacobian = np.empty(u.T.shape), np.ones((u.shape[1] + 1, len(u))), np.zeros(len(u))
        for i, coefficients in enumerate(self.coefficients):
            shift, spread = coefficients @ _features(bounded, i)
            y[i] = shift + np.exp(spread) * u[:, i]
            bounded[i + 1] = _bound(y[i])
            log_jacobian += spread
        return self.centre + (self.axes @ y).T, log_jacobian

    def log_density(self, target: LogDensity, u: Floats) -> Floats:
        """The target as a density of u."""
        x, log_jacobian = self.forward(u)
        return target(x) + log_jacobian

    def log_density_and_gradient(self, target: LogDensity, u: Floats) -> tuple[float, Floats]:
        """The same at one point, with forward differences, whose d + 1 points share one call.

        An error in the gradient lowers NUTS's acceptance, but does not bias its draws.
        """
        values = self.log_density(target, u + _STEP * np.eye(u.size + 1, u.size, -1))
        return float(values[0]), (values[1:] - values[0]) / _STEP


def _regress(features: Floats, response: Floats, weights: Floats) -> Floats:
    gram = (features * weights) @ features.T + _RIDGE * np.eye(len(features))
    return np.asarray(np.linalg.solve(gram, features @ (weights * response)), float)


def _spread(features: Floats, linear: int, residuals: Floats) -> Floats:
    """The log standard deviation of the residuals, as a function of the first ``linear`` features."""
    size, spread = np.abs(residuals), np.zeros(len(features))
    spread[:linear] = _regress(features[:linear], np.log(size + 0.1 * size.mean()), np.ones(size.size))
    spread[0] += np.log(np.mean((residuals * np.exp(-spread @ features)) ** 2)) / 2
    return spread


def learn_transport(
    target: LogDensity, points: Floats, rng: np.random.Generator, advance: Callable[[], object]
) -> tuple[Transport, Floats]:
    """Let particles spread from ``points`` along the posterior, refitting the map that guides them.

    Returns the last map and the particles' u. ``advance`` is called after each of the `ROUNDS`.
    """
    for _ in range(ROUNDS):
        transport, u = Transport.fit(points)
        value = transport.log_density(target, u)
        for pull in np.arange(_MOVES) % 2:
            # Crank-Nicolson moves are always accepted where the map is perfect. Random walks, which have no
            # pull to the centre, find the tails that it has missed.
            step = np.exp(rng.uniform(-1.5, 0, (len(u), 1)))
            moved = np.sqrt(1 - pull * step**2) * u + step * rng.standard_normal(u.shape)
            moved_value = transport.log_density(target, moved)
            with np.errstate(invalid="ignore"):
                gain = moved_value - value + pull * np.sum(moved**2 - u**2, axis=1) / 2
            taken = -rng.exponential(size=len(u)) < gain
            u[taken], value[taken] = moved[taken], moved_value[taken]
        points = transport.forward(u)[0]
        advance()
    return Transport.fit(points)
