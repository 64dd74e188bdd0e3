import pytest

import stateprice as sp
from stateprice.studies.diffusion import replicate_diffusion
from stateprice.studies.runs import Plan

PLAN = Plan(runs=4, seed=0, workers=1, progressbar=False)


def test_a_short_study_finds_the_alternatives_and_reproduces_table_1(market_data):
    study = replicate_diffusion(PLAN, sp.read_prices(market_data / "prices/sp500-daily.csv.gz"))
    passed = {check.name for check in study.checks if check.passed}
    assert {"completed", "table_1", "power[W]"} <= passed
    # Four paths give the mean of each estimate of beta a standard error of 0.001.
    assert study.tables["table_3"].figures["Mean"].to_numpy() == pytest.approx(0.01, abs=0.004)


def test_a_history_of_other_years_is_refused():
    with pytest.raises(sp.InputError, match="1976-12-31 to 1997-12-31"):
        replicate_diffusion(PLAN, sp.simulate_prices(random_seed=0))
