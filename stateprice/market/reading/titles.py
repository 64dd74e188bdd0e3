"""Spot and dates from the rows above the header."""

import re

import pandas as pd

from stateprice.market.reading.dates import possible_dates
from stateprice.market.reading.numbers import parse_number
from stateprice.market.reading.table import Table

_GAP = r"[\s:=,;|]+"
_NUMBER = r"(\d(?:[.,'’\u00a0\u202f]?\d| (?=\d{3}\b))*)"
_DATE = r"((?:[a-z]{3,9},? )?(?:\d{1,4}|[a-z]{3,9})[-/. ]+(?:\d{1,2}|[a-z]{3,9})[-/., ]+\d{1,4})"
_PATTERNS = [
    (name, re.compile(pattern))
    for name, pattern in (
        ("spot", rf"\b(?:last|spot|(?:spot|underlying) (?:price|value))\s*[:=,;|\t][\s$,;|]*{_NUMBER}"),
        # Cboe's oldest titles have no labels: "SPX (S&P 500 INDEX),1234.5,+6.7", "Mar 01 2011 @ 12:00 ET".
        ("spot", rf"^[^,;\t]+\(.+\)[,;|\t]{_NUMBER}[,;|\t][-+]?[\d.,]+$"),
        ("date", rf"^{_DATE} @"),
        # A date without a label may be that of an export, so it is left alone.
        ("date", rf"(?:(?:^|[,;|\t#]\s*)date|(?:quote|trade|valuation) date|\bas of){_GAP}{_DATE}"),
        ("expiry", rf"\b(?:expiry|expiration|expires)(?: date)?{_GAP}{_DATE}"),
    )
]


def title_facts(table: Table, decimal: str | None, dayfirst: bool | None) -> dict[str, float | pd.Timestamp]:
    """Whichever of ``spot``, ``date`` and ``expiry`` the titles state beyond doubt."""
    marks = decimal or ("." if table.delimiter == "," else ".,")
    facts: dict[str, float | pd.Timestamp] = {}
    for title in map(str.lower, table.titles):
        for name, pattern in _PATTERNS:
            if name in facts or not (match := pattern.search(title)):
                continue
            if name == "spot":
                readings = {number for mark in marks if (number := parse_number(match[1], mark))}
            else:
                readings = possible_dates(match[1], dayfirst)
            if len(readings) == 1:
                facts[name] = readings.pop()
            else:
                table.notes.append(f"The title's {name}, {match[1]!r}, is unclear; `{name}=` supplies it.")
    return facts
