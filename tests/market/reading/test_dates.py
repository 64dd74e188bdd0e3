import datetime as dt

import pytest

from stateprice.market.reading.dates import parse_date

FORMATS = ["%Y-%m-%d", "%Y%m%d", "%Y%m%d.000", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%y", "%d-%b-%Y", "%d%b%y"]
FORMATS += ["%a %b %d %Y", "%A, %B %d, %Y at 4:15 PM EST", "%Y-%m-%dT23:30:00-06:00", "%Y-%m-%d 00:00:00"]


@pytest.mark.parametrize("spelling", FORMATS)
def test_written_dates_read_back(spelling):
    for offset in range(0, 15000, 97):
        day = dt.date(1990, 1, 1) + dt.timedelta(days=offset)
        assert parse_date(day.strftime(spelling), dayfirst=True) == day


@pytest.mark.parametrize("text", ["36526", "946684800", "946684800000", "1st of January 2000"])
def test_counts_and_ordinals(text):
    assert parse_date(text, dayfirst=False) == dt.date(2000, 1, 1)


@pytest.mark.parametrize(
    "text", ["", "62", "0.25", "June 2030", "2030-02-30", "1 Ju 2030", "1/2/3", "9" * 400]
)
def test_no_date_is_made_up(text):
    assert parse_date(text, dayfirst=True) is None
