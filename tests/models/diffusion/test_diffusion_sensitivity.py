import numpy as np
import pytest
from scipy import signal

import stateprice as sp


def fitted(beta, **options):
    shocks = np.random.default_rng(0).normal(0, 0.01, 2000)
    prices = np.exp(signal.lfilter([1], [1, -np.exp(-beta)], shocks))
    return sp.fit_diffusion(prices, 200, resamples=19, random_seed=0, progressbar=False, **options)


def test_a_clear_rate_is_robust_and_its_study_is_reported_and_saved(tmp_path):
    study = sp.prior_sensitivity(fitted(0.1), progressbar=False)
    assert study.robust
    assert set(study.effects["quantity"]) == {"β", "γ", "half-life"}
    sp.report(study, tmp_path / "study.html")
    assert "Sensitivity to the prior" in (tmp_path / "study.html").read_text(encoding="utf-8")
    sp.save(study, tmp_path / "study")
    assert sp.load(tmp_path / "study").fit.posterior.evidence == study.fit.posterior.evidence


@pytest.mark.parametrize(("scale", "method"), [(0.005, "reweighted"), (1e-6, "refitted")])
def test_a_variant_agrees_with_a_fit_under_that_prior(scale, method):
    study = sp.prior_sensitivity(fitted(0.0), priors={"mine": scale}, progressbar=False)
    assert study.variants.at["mine", "method"] == method
    values = study.effects.set_index(["variant", "quantity"])["value"]["mine"]
    direct = fitted(0.0, prior_scale=scale).posterior.draws.median()
    assert values["β"] == pytest.approx(float(direct["beta"]), rel=0.1)
    assert values["γ"] == pytest.approx(float(direct["gamma"]), rel=0.002)
    assert values["half-life"] == pytest.approx(np.log(2) / values["β"], rel=0.01)
    assert method == "reweighted" or not study.robust


def test_a_prior_must_be_a_median():
    with pytest.raises(sp.InputError, match="prior median"):
        sp.prior_sensitivity(fitted(0.1), priors=["wide"], progressbar=False)
