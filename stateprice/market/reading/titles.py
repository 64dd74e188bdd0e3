"""Spot and dates from the rows above the header."""

import re

import pandas as pd

from stateprice.market.reading.dates import parse_date
from stateprice.market.reading.numbers import parse_number
from stateprice.market.reading.table import Table

_GAP = r"[\s:=,;|]+"
_NUMBER = r"(\d(?:[.,'’\u00a0\u202f]?\d| (?=\d{3}\b))*)"
_DATE = r"((?:[a-z]{3,9},? )?(?:\d{1,4}|[a-z]{3,9})[-/. ]+(?:\d{1,2}|[a-z]{3,9})[-/., ]+\d{1,4})"
_SPOT = re.compile(rf"\b(?:last|spot|(?:spot|underlying) (?:price|value))\s*[:=,;|\t][\s$,;|]*{_NUMBER}")
# Cboe's oldest title has no labels: "SPX (S&P 500 INDEX),1290.59,+7.24".
_UNLABELLED_SPOT = re.compile(rf"^[^,;\t]+\(.+\)[,;|\t]{_NUMBER}[,;|\t][-+]?[\d.,]+$")
# A bare date may be that of an export, so it counts only with a label or Cboe's "@ 14:03 ET".
_DATES = {
    "date": re.compile(
        rf"(?:(?:^|[,;|\t#]\s*)date|(?:quote|trade|valuation) date|\bas of){_GAP}{_DATE}|^{_DATE} @"
    ),
    "expiry": re.compile(rf"\b(?:expiry|expiration|expires)(?: date)?{_GAP}{_DATE}"),
}


def title_facts(table: Table, dayfirst: bool | None) -> dict[str, float | pd.Timestamp]:
    """Whichever of ``spot``, ``date`` and ``expiry`` the titles state beyond doubt."""
    facts: dict[str, float | pd.Timestamp] = {}
    orders = (True, False) if dayfirst is None else (dayfirst,)
    for title in map(str.lower, table.titles):
        if match := _SPOT.search(title) or _UNLABELLED_SPOT.search(title):
            spots = {parse_number(match[1], mark) for mark in ".,"} - {None}
            if len(spots) > 1 and table.delimiter == ",":
                spots = {parse_number(match[1], ".")}
            if len(spots) == 1 and (spot := spots.pop()):
                facts.setdefault("spot", spot)
        for field, pattern in _DATES.items():
            if match := pattern.search(title):
                text = next(filter(None, match.groups()))
                days = {parse_date(text, order) for order in orders} - {None}
                if len(days) == 1:
                    facts.setdefault(field, pd.Timestamp(days.pop()).as_unit("ns"))
    return facts
