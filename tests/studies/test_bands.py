import numpy as np
import pytest

from stateprice.studies import bands_design as design
from stateprice.studies.bands import replicate_bands
from stateprice.studies.runs import Plan


def test_the_true_kernel_is_the_closed_form_of_black_and_scholes():
    r, tau, variance = np.linspace(-0.1, 0.05, 5), 0.25, design.VOLATILITY**2
    aversion = (design.DRIFT - design.RATE) / variance
    exact = np.exp(aversion * (design.DRIFT + design.RATE - variance) * tau / 2 - aversion * r)
    assert design.true_kernel("flat", tau)(r) == pytest.approx(exact)


def test_a_short_study_fills_every_table_and_shows_the_cost_of_taking_p_as_known():
    study = replicate_bands(Plan(runs=2, seed=0, workers=1, progressbar=False))
    assert (study.runs["failure"] == "").all()
    assert all(table.figures.notna().all(axis=None) for table in study.tables.values())
    known, estimated = (study.tables[f"{name}_95"].figures for name in ("known", "independent"))
    assert known["Bootstrap covers"].mean() > max(0.7, estimated["Bootstrap covers"].mean())
    overlapping = study.tables["overlapping_95"].figures
    assert (overlapping["Ours width"] > 3 * overlapping["Asymptotic width"]).all()
    assert overlapping["Ours covers"].mean() > overlapping["Asymptotic covers"].mean()
