import numpy as np
import pytest

from stateprice.market.reading.numbers import parse_number


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1,07,458", 107458),
        ("$1,200.50", 1200.5),
        ("1'200", 1200),
        ("(2.5)", -2.5),
        ("−.5", -0.5),
        ("4 %", 0.04),
        ("1.5E-120", 1.5e-120),
    ],
)
def test_spellings(text, value):
    assert parse_number(text, ".") == value


@pytest.mark.parametrize(
    "text", ["1,5", "0,125", "12,3456", "1.2.3", "1 2", "1_000", "inf", "1e999", "5K", "$"]
)
def test_near_numbers_are_refused(text):
    assert parse_number(text, ".") is None


def test_formatted_numbers_read_back_under_both_marks():
    rng = np.random.default_rng(0)
    for value in (rng.normal(size=200) * 10.0 ** rng.integers(-2, 9, 200)).round(3):
        text = f"{value:,.3f}"
        assert parse_number(text, ".") == value
        assert parse_number(text.translate(str.maketrans(".,", ",.")), ",") == value
