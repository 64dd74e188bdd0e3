"""A complete state-price distribution: bodies spliced to their tails, and averaged."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stateprice._types import Floats
from stateprice.spd.curve import Values
from stateprice.spd.tails import Tail

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True, eq=False)
class Spliced:
    """A body (any `Curve`) between the junctions of two tails."""

    body: Any
    left: Tail
    right: Tail

    def evaluate(self, k: Floats) -> Values:
        result = np.empty((len(Values._fields), k.size))
        left, right = k < self.left.edge, k > self.right.edge
        for part, where in ((self.left, left), (self.right, right), (self.body, ~(left | right))):
            if where.any():
                result[:, where] = part.evaluate(k[where])
        # The body is positive on a fine grid; between those points it can dip by a rounding error at most.
        np.maximum(result[0], 0.0, out=result[0])
        return Values(*result)


@dataclass(frozen=True, eq=False)
class Distribution:
    """The distribution of k = ln(S/F): a mixture, with a component for each of several posterior values.

    Every component has mass one and mean F, so the mixture has too.
    """

    components: tuple[Spliced, ...]
    weights: Floats

    def evaluate(self, k: Floats) -> Values:
        return Values(*np.tensordot(self.weights, [part.evaluate(k) for part in self.components], 1))

    @property
    def junctions(self) -> tuple[float, float]:
        """The k at which the tails start, averaged over the components."""
        left, right = self.weights @ [(part.left.edge, part.right.edge) for part in self.components]
        return float(left), float(right)

    @property
    def tail_masses(self) -> tuple[float, float]:
        """The probability in the left tails and in the right ones."""
        masses = [(part.left.masses.sum(), part.right.masses.sum()) for part in self.components]
        left, right = self.weights @ masses
        return float(left), float(right)

    @cached_property
    def _breaks(self) -> Floats:
        """Values of k that cover the support, close enough for the density to be simple between them."""
        lefts, rights = ([getattr(part, side) for part in self.components] for side in ("left", "right"))
        edges = [tail.edge for tail in lefts + rights]
        low, high = min(edges), max(edges)
        outward = np.linspace(0, 1, 61)[1:] ** 3
        left = low + (min(tail.reach() for tail in lefts) - low) * outward
        right = high + (max(tail.reach(power=4) for tail in rights) - high) * outward
        width = (high - low) / 100
        body = width * np.sinh(np.linspace(np.arcsinh(low / width), np.arcsinh(high / width), 241))
        return np.unique(np.concatenate([left, body[1:-1], edges, right]))

    @cached_property
    def quadrature(self) -> tuple[Floats, Floats]:
        """Nodes in k and their probabilities, for expectations of smooth functions that grow up to S⁴."""
        half = np.diff(self._breaks)[:, None] / 2
        k = (self._breaks[:-1, None] + half * (1 + _NODES)).ravel()
        return k, (half * _WEIGHTS).ravel() * self.evaluate(k).density

    @cached_property
    def _log_odds(self) -> Floats:
        return _log_odds(self.evaluate(self._breaks))

    def quantile(self, probability: Floats) -> Floats:
        """k at probabilities strictly between 0 and 1, by Newton's method on the log odds, in a bracket."""
        goal = np.log(probability) - np.log1p(-probability)
        span = self._breaks[-1] - self._breaks[0]
        limits = np.concatenate([[self._breaks[0] - 4 * span], self._breaks, [self._breaks[-1] + span]])
        cell = np.searchsorted(self._log_odds, goal)
        low, high = limits[cell], limits[cell + 1]
        k = (low + high) / 2
        for _ in range(80):
            values = self.evaluate(k)
            miss = _log_odds(values) - goal
            if np.all((np.abs(miss) < 1e-11) | (high - low < 1e-15)):
                break
            low, high = np.where(miss < 0, k, low), np.where(miss < 0, high, k)
            with np.errstate(all="ignore"):
                step = k - miss * values.below * values.above / values.density
            k = np.where((step >= low) & (step <= high), step, (low + high) / 2)
        return k


def _log_odds(values: Values) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(values.below) - np.log(values.above)
