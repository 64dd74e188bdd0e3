"""What every fitted density must satisfy, checked by integrating its pdf on a grid of prices."""

import numpy as np
from scipy.integrate import simpson


def assert_valid(density):
    forward = density.forward
    # Geometric steps at both ends: a left tail can rise from zero like a root of x, and a right one is long.
    low, high = 0.01 * density.ppf(0.5), density.ppf(1 - 1e-4)
    parts = [np.geomspace(1e-9 * low, low, 400), np.linspace(low, high, 8001)]
    x = np.unique(np.concatenate([*parts, np.geomspace(high, density.ppf(1 - 1e-12), 2001)]))
    pdf = density.pdf(x)
    assert np.all(pdf >= 0)
    assert abs(simpson(pdf, x=x) - 1) < 1e-4
    assert abs(simpson(x * pdf, x=x) / forward - 1) < 1e-4
    for strike in density.ppf([0.02, 0.5, 0.97]):
        for kind, sign in (("call", 1), ("put", -1)):
            integral = density.discount * simpson(np.maximum(sign * (x - strike), 0) * pdf, x=x)
            assert abs(density.price(strike, kind) - integral) < 1e-5 * forward
