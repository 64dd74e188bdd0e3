import numpy as np
import pytest

import stateprice as sp
from stateprice.studies.density import replicate_density
from stateprice.studies.runs import Plan, completed_check, repeat


def test_failed_and_undefined_runs_keep_their_rows():
    values = iter([1.0, 0.0, np.nan, 4.0])
    runs = repeat(lambda case, rng: {"x": 1 / next(values)}, ["a", "b"], Plan(runs=2, seed=0, workers=1))
    check = completed_check(runs)
    assert runs["x"].dropna().to_dict() == {"a 1": 1.0, "b 2": 0.25}
    assert not check.passed
    assert all(text in check.message for text in ("2 of 4", "b 1 (ZeroDivisionError", "a 2 (ArithmeticError"))


def test_a_case_without_any_result_is_an_error():
    with pytest.raises(sp.InputError, match=r"Every run of 'a' failed.*ZeroDivisionError"):
        repeat(lambda case, rng: {"x": 1 / 0}, ["a"], Plan(runs=2, seed=0, workers=1))


def test_density_study_scores_each_market_against_its_own_truth():
    study = replicate_density(Plan(runs=2, seed=0, workers=1))
    table = study.summary()
    assert table["Most allowed"].to_dict() == {"lognormal": 0.005, "skewed": 0.04, "bimodal": 0.025}
    assert (table["L1 error"] < table["Most allowed"]).all() and (table["Right number of modes"] == 1).all()
    assert table.at["skewed", "L1 error"] == pytest.approx(
        study.runs.loc[["skewed 1", "skewed 2"], "l1_error"].mean()
    )
