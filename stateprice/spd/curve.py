"""What every description of a state-price distribution must answer.

All of it is in units of the forward and undiscounted, as a function of k = ln(strike / forward).
"""

from typing import NamedTuple, Protocol

from stateprice._types import Floats


class Values(NamedTuple):
    """A distribution at some k. Both sides are kept, since either is lost in the other's rounding."""

    density: Floats
    below: Floats
    above: Floats
    put: Floats
    call: Floats


class Curve(Protocol):
    def evaluate(self, k: Floats) -> Values:
        """The density of k, the probabilities on either side of it and the option prices there."""
