"""One expiry of each real file that `test_real_chains` leaves out, given only what the file lacks."""

import numpy as np
import pytest

import stateprice as sp
from stateprice.reports.quotes import notes_section
from tests.spd.density_laws import assert_valid

DAX_COLUMNS = "day,month,year,is_call,days,strike,price,spot,rate,-,-"
# The files, the facts and choices, the underlying's level that day, and a range for its volatility.
CASES = [
    ("chains/barchart-*", {}, 4156, (0.1, 0.2)),
    ("chains/yfinance-aapl-*", {"days": 74}, 257, (0.2, 0.35)),
    ("chains/yfinance-spx-*", {"days": 97}, 6680, (0.15, 0.3)),
    ("chains/option-chain-*", {"date": "2024-05-03", "expiry": "2024-06-27"}, 22476, (0.1, 0.2)),
    ("chains/btc-trades-*", {}, 9050, (0.4, 0.7)),
    ("panels/OPTIDX_*", {"date": "2019-12-16", "expiry": "2020-01-30"}, 12054, (0.08, 0.16)),
    ("panels/dax-1997-*", {"columns": DAX_COLUMNS, "date": "1997-01-06", "days": 74}, 2890, (0.1, 0.22)),
    ("panels/spx-2011-*", {"date": "2011-07-06", "days": 45}, 1339, (0.1, 0.2)),
]


def fit(market_data, pattern, **facts):
    return sp.fit_density(sp.read_quotes(sorted(market_data.glob(pattern)), **facts), random_seed=0)


@pytest.mark.parametrize(("pattern", "facts", "level", "volatility"), CASES, ids=[case[0] for case in CASES])
def test_the_file_reaches_a_density(market_data, pattern, facts, level, volatility):
    density = fit(market_data, pattern, **facts)
    assert_valid(density)
    assert density.forward == pytest.approx(level, rel=0.02)
    assert volatility[0] < density.implied_volatility(density.forward) < volatility[1]


def test_a_share_is_found_to_be_american(market_data):
    chain = fit(market_data, "chains/yfinance-aapl-*", days=255).chain
    assert "appear to be American" in str(notes_section(chain))
    # Treasury bills paid just under 4% that day.
    assert -np.log(chain.discount) / chain.tau == pytest.approx(0.04, abs=0.01)
    # Four days' interest is too little to show, but the report must warn all the same.
    assert "early exercise is ignored" in str(
        notes_section(fit(market_data, "chains/yfinance-aapl-*", days=4).chain)
    )
