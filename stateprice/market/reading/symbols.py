"""Contract symbols, which spell out root, expiry, kind and strike."""

import re

import pandas as pd

from stateprice._errors import InputError
from stateprice.market.reading.dates import calendar_days

# SPXW220610C00800000: the strike is in thousandths.
_OCC = re.compile(
    r"^(?:O:)?(?P<root>[A-Z][A-Z\d.]{0,5}?) *(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)"
    r"(?P<kind>[CP])(?P<strike>\d{8})\b"
)
# 11 Jan 1075.00 (SPXW1128A1075-E): A to L are the calls of January to December, and M to X the puts.
_CBOE = re.compile(
    r"\((?P<root>[A-Z]+\d??)(?P<year>\d\d)(?P<day>\d\d)(?P<letter>[A-X])(?P<strike>\d+(?:\.\d+)?)(?:-\w+)?\)"
)


def with_symbol_facts(quotes: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Take from the ``symbol`` column whichever of root, expiry, kind and strike has no column of its own."""
    if "symbol" in quotes:
        positions, symbols = pd.factorize(quotes["symbol"].fillna(""))
        facts = _parse(pd.Series(symbols, dtype=object).str.upper()).iloc[positions]
        known = facts["strike"].notna().to_numpy()
        wanted = [field for field in facts if field not in quotes]
        if known.any() and wanted:
            if not known.all() and wanted != ["root"]:
                line, symbol = next(quotes.loc[~known, "symbol"].items())
                raise InputError(
                    f"Line {line} has the symbol {symbol!r}, from which {', '.join(wanted)} cannot be read. "
                    "Correct it or delete the line."
                )
            notes.append(f"Read from the contract symbols: {', '.join(wanted)}.")
            quotes = quotes.assign(**{field: facts[field].to_numpy() for field in wanted})
    if "strike" not in quotes:
        raise InputError(
            "No column was recognised as the strike, and the symbols are not of the form "
            "SPX260618C05000000. Name the column, as in `columns='strike=K'`."
        )
    return quotes


def _parse(symbols: pd.Series) -> pd.DataFrame:
    parts = symbols.str.extract(_OCC)
    parts["strike"] = parts["strike"].astype(float) / 1000
    if parts["strike"].isna().all():
        parts = symbols.str.extract(_CBOE)
        letter = parts["letter"].map(ord, na_action="ignore").astype(float) - ord("A")
        parts["month"] = letter % 12 + 1
        parts["kind"] = (letter // 12).map({0: "C", 1: "P"})
    year, month, day = (parts[name].astype(float) for name in ("year", "month", "day"))
    expiry = calendar_days(year + 2000, month, day)
    strike = parts["strike"].astype(float).where(expiry.notna())
    return pd.DataFrame({"root": parts["root"], "expiry": expiry, "kind": parts["kind"], "strike": strike})
