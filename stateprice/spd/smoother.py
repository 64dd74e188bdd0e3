"""The local cubic regression of total volatility on moneyness."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stateprice._types import Floats, Ints
from stateprice.likelihoods.polynomial import polynomial_weights
from stateprice.market.chain import Chain
from stateprice.spd.observations import at_the_money, observations
from stateprice.spd.smile import Smile

DEGREE = 3
# The fitted curve varies on the scale of the bandwidth, and a quintic follows it closely over a third of it.
_KNOTS_PER_BANDWIDTH = 3
_FEWEST_KNOTS, _MOST_KNOTS = 60, 400


@dataclass(frozen=True, eq=False)
class Smoother:
    """The data of the regression, sorted by moneyness.

    Attributes
    ----------
    strike, k, volatility, precision, half_spread : (n,) arrays
        The columns of `observations`.
    unit : float or None
        V₀ of the regressor asinh(k/V₀), which spaces the wings' few strikes like the centre's many.
        None makes the regressor plain moneyness, strike over forward.
    """

    strike: Floats
    k: Floats
    volatility: Floats
    precision: Floats
    half_spread: Floats
    unit: float | None

    @classmethod
    def of(cls, chain: Chain, *, plain_moneyness: bool = False, equal_weights: bool = False) -> "Smoother":
        table = observations(chain, equal_weights=equal_weights)
        columns = {str(name): column.to_numpy(copy=True) for name, column in table.items()}
        return cls(
            **columns, unit=None if plain_moneyness else at_the_money(columns["k"], columns["volatility"])
        )

    @property
    def name(self) -> str:
        return "strike / forward" if self.unit is None else "scaled log moneyness"

    @cached_property
    def x(self) -> Floats:
        return self._regressor(self.k)[0]

    @cached_property
    def weights(self) -> Floats:
        return self.precision**-2.0

    @cached_property
    def groups(self) -> Ints:
        """The index of each observation's strike."""
        return np.unique(self.strike, return_inverse=True)[1]

    @property
    def strike_count(self) -> int:
        return int(self.groups.max()) + 1

    def _regressor(self, k: Floats) -> tuple[Floats, Floats, Floats]:
        """x and its first two derivatives in k."""
        if self.unit is None:
            return np.exp(k), np.exp(k), np.exp(k)
        radius = np.hypot(k, self.unit)
        return np.arcsinh(k / self.unit), 1 / radius, -k / radius**3

    def grid(self, size: int, low: float | None = None, high: float | None = None) -> Floats:
        """Values of k, evenly spaced in the regressor; by default across all the quotes."""
        ends = np.array([self.k[0] if low is None else low, self.k[-1] if high is None else high])
        first, last = self._regressor(ends)[0]
        x = np.linspace(first, last, size)
        k = np.log(x) if self.unit is None else self.unit * np.sinh(x)
        k[[0, -1]] = ends
        return k

    def operator(self, bandwidth: float, k: Floats) -> Floats:
        """The weights, (3, len(k), n), that turn the quotes' volatilities into V, V′ and V″ at k."""
        x, slope, curvature = self._regressor(k)
        rows = polynomial_weights(self.x, self.weights, x, bandwidth, DEGREE)
        rows[2] = rows[2] * slope[:, None] ** 2 + rows[1] * curvature[:, None]
        rows[1] *= slope[:, None]
        return rows

    def smile(self, bandwidth: float) -> Smile:
        """The fitted curve across all the quotes."""
        size = np.clip(_KNOTS_PER_BANDWIDTH * np.ptp(self.x) / bandwidth, _FEWEST_KNOTS, _MOST_KNOTS)
        knots = self.grid(int(size))
        return Smile(knots, self.operator(bandwidth, knots) @ self.volatility)
