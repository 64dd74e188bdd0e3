"""A member of the restricted hypergeometric family as a distribution of k."""

from dataclasses import dataclass

import numpy as np

from stateprice._types import Floats
from stateprice.models.hypergeometric.functional import Member
from stateprice.spd.curve import Values


@dataclass(frozen=True, eq=False)
class KummerCurve:
    """The member at ``theta``, on z = (K/F − 1)/``unit``. A negative unit gives the mirror image."""

    theta: Floats
    unit: float

    def evaluate(self, k: Floats) -> Values:
        member, move = Member.of(self.theta), np.expm1(k)
        z, size = move / self.unit, abs(self.unit)
        below, above = member.sides(z)[:: int(np.sign(self.unit))]
        value = size * member.time_value(z)
        put, call = value + np.maximum(move, 0), value + np.maximum(-move, 0)
        return Values(member.density(z) * np.exp(k) / size, below, above, put, call)
