import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from stateprice.market.black import black_price, black_vega, implied_total_volatility


def exact_price(forward, strike, volatility, is_call):
    forward, strike, volatility = map(mpmath.mpf, (forward, strike, volatility))
    d1 = mpmath.log(forward / strike) / volatility + volatility / 2
    sign = 1 if is_call else -1
    return sign * (forward * mpmath.ncdf(sign * d1) - strike * mpmath.ncdf(sign * (d1 - volatility)))


@pytest.mark.parametrize("volatility", [1e-6, 1.9e-3, 2.1e-3, 0.2, 1.5, 6.0])
def test_price_and_vega_match_mpmath_into_the_far_wings(volatility):
    strikes = 100 * np.exp(volatility * np.array([-33, -8, -1, -1e-3, 0, 0.3, 3, 20, 36]))
    with mpmath.workdps(60):
        for is_call in (True, False):
            exact = [float(exact_price(100, strike, volatility, is_call)) for strike in strikes]
            assert_allclose(black_price(100, strikes, volatility, is_call), exact, rtol=2e-11)
        slopes = [
            float(mpmath.diff(lambda v, k=float(strike): exact_price(100, k, v, k > 100), volatility))
            for strike in strikes
        ]
    assert_allclose(black_vega(100, strikes, volatility), slopes, rtol=1e-11)


def test_out_of_the_money_prices_round_trip():
    rng = np.random.default_rng(0)
    volatility = 10 ** rng.uniform(-6, 0.8, 20_000)
    deviations = rng.uniform(-37, 37, volatility.size) * rng.choice([1, 0.1, 1e-3, 1e-9], volatility.size)
    strike = 100 * np.exp(volatility * deviations)
    price = black_price(100, strike, volatility, strike > 100)
    normal = price > 1e-300
    assert price[normal].min() < 1e-295
    implied = implied_total_volatility(price, 100, strike, strike > 100)
    assert_allclose(implied[normal], volatility[normal], rtol=1e-11)


def test_arguments_broadcast_and_in_the_money_prices_invert():
    strike, volatility = np.array([[80.0], [100.0], [125.0]]), np.array([0.1, 0.4])
    is_call = np.array([True, False])[:, None, None]
    implied = implied_total_volatility(black_price(100, strike, volatility, is_call), 100, strike, is_call)
    assert_allclose(implied, np.broadcast_to(volatility, (2, 3, 2)), rtol=1e-11)
    assert implied_total_volatility(black_price(100, 90, 0.3, True), 100, 90, True) == pytest.approx(0.3)


def test_prices_outside_the_bounds_have_no_volatility():
    implied = implied_total_volatility([9.9, 10, 100, 101, np.nan, np.inf, -1], 100, 90, True)
    assert_array_equal(implied, [np.nan, 0, *[np.nan] * 5])
    assert implied_total_volatility([], 100, 90, True).shape == (0,)


def test_limits():
    assert_array_equal(black_price(100, [90, 100, 110], 0.0, True), [10, 0, 0])
    assert_array_equal(black_price(100, [90, 110], 1e3, False), [90, 110])
    assert_array_equal(black_price(100, 0.0, 0.2, [True, False]), [100, 0])
    assert_allclose(black_vega(100, [90, 100], 0.0), [0, 100 / np.sqrt(2 * np.pi)])
    assert np.isnan(black_price(100, 90, -0.1, True))
