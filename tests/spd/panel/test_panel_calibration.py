import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA

from stateprice.spd.panel.calibration import berkowitz, calibrate


def test_the_statistic_is_that_of_statsmodels():
    noise = np.random.default_rng(1).normal(size=61)
    z = 0.3 + 0.7 * (noise[1:] + 0.6 * noise[:-1])
    test, reference = berkowitz(z), ARIMA(z, order=(1, 0, 0)).fit()
    mean, rho, variance = reference.params
    assert test.statistic == pytest.approx(2 * (reference.llf - stats.norm.logpdf(z).sum()), abs=1e-5)
    expected = (mean, rho, np.sqrt(variance / (1 - rho**2)))
    assert (test.mean, test.autocorrelation, test.sd) == pytest.approx(expected, abs=1e-3)
    assert test.p_value < 0.01


@pytest.mark.parametrize("count", [8, 200])
def test_true_densities_have_uniform_p_values(count):
    samples = np.random.default_rng(2).normal(size=(400, count))
    p = np.array([berkowitz(z).p_value for z in samples])
    assert abs(np.mean(p <= 0.05) - 0.05) < 3 * np.sqrt(0.05 * 0.95 / p.size)
    assert stats.kstest(p, "uniform").pvalue > 0.001


def test_only_horizons_that_do_not_overlap_are_tested():
    dates = pd.date_range("2020-01-01", periods=60, freq="7D")
    scores = 0.2 * np.random.default_rng(3).normal(size=60)
    result = calibrate(pd.DataFrame({"end": dates + pd.Timedelta(days=28), "score": scores}, dates))
    assert np.flatnonzero(result.transforms["tested"]).tolist() == list(range(0, 60, 4))
    assert result.test == berkowitz(scores[::4])
    assert "test rejects" in result.verdict
    assert "need not pass" in result.verdict
