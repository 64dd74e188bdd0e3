"""Choosing one expiry in a frame of quotes."""

from numbers import Real

import numpy as np
import pandas as pd

from stateprice._errors import InputError
from stateprice.market.validation import parse_day, require_finite

DAYS_PER_YEAR = 365.0
TAU_ADVICE = "It is the time to expiry in years: fill it in, or give `read_quotes` the `days` or the dates."
# How far tau may vary within an expiry: just under a day, so that rounding cannot merge consecutive days.
MAX_SPAN_DAYS = 0.99
_MAX_LISTED = 80


def select_expiry(rows: pd.DataFrame, expiry: object, date: object) -> pd.DataFrame:
    """The rows of one expiry on one quote date, out of a standardized frame."""
    rows = _select_date(rows, date)
    labels = series_labels(rows)
    if expiry is None and labels.max() == 0:
        return rows
    table = _tabulate(rows, labels)
    if expiry is None:
        raise InputError(
            f"The quotes hold {len(table)} expiries. Choose one with `expiry`:\n{_expiry_lines(table)}"
        )
    matches = _matching(table, expiry)
    if len(matches) != 1:
        raise InputError(
            f"{'Several expiries match' if len(matches) else 'No expiry matches'} {expiry!r}. "
            f"Give `expiry` as {'a date or ' if table['expiry'].notna().any() else ''}a number of days, "
            f"one of:\n{_expiry_lines(table)}"
        )
    return rows[labels == matches[0]]


def _select_date(rows: pd.DataFrame, date: object) -> pd.DataFrame:
    dates = rows["date"]
    if date is None and dates.nunique() <= 1:
        return rows
    if dates.isna().all():
        raise InputError(f"`date` is {date!r}, but the quotes carry no dates. Leave it out.")
    if date is None:
        problem = f"The quotes span {dates.nunique()} quote dates."
    else:
        chosen = dates == parse_day(date)
        if chosen.any():
            return rows[chosen]
        problem = f"No quote date matches {date!r}."
    lines = [f"{day:%Y-%m-%d}  {count} quotes" for day, count in dates.value_counts().sort_index().items()]
    raise InputError(f"{problem} Choose one with `date`:\n{_listing(lines)}")


def series_labels(rows: pd.DataFrame) -> np.ndarray:
    """An integer for each row, shared within a quote date and expiry."""
    date, expiry = (rows[name].to_numpy().view(np.int64) for name in ("date", "expiry"))
    undated = rows["expiry"].isna().to_numpy()
    require_finite(rows["tau"][undated], TAU_ADVICE)
    days = rows["tau"].to_numpy() * DAYS_PER_YEAR
    maturity = np.zeros(len(rows), dtype=np.int64)
    for day in np.unique(date[undated]):
        members = undated & (date == day)
        maturity[members] = _cluster(days[members])
    labels = np.zeros(len(rows), dtype=np.int64)
    for key in (date, expiry, maturity):
        codes, distinct = pd.factorize(key, sort=True)
        labels = labels * len(distinct) + codes
    return labels


def _cluster(days: np.ndarray) -> np.ndarray:
    """Group times to expiry. Within one day's trading, those of one expiry differ by less than a day."""
    distinct, position = np.unique(days, return_inverse=True)
    labels = np.zeros(distinct.size, dtype=np.int64)
    first = distinct[0]
    for i in range(1, distinct.size):
        is_new = distinct[i] - distinct[i - 1] > 0.5 or distinct[i] - first > MAX_SPAN_DAYS
        first = distinct[i] if is_new else first
        labels[i] = labels[i - 1] + is_new
    return labels[position]


def _tabulate(rows: pd.DataFrame, labels: np.ndarray) -> pd.DataFrame:
    groups = rows.groupby(labels)
    tau = groups["tau"].median()
    columns = {name: groups[name].first() for name in ("date", "expiry")}
    counts = {"quotes": groups.size(), "strikes": groups["strike"].nunique()}
    return pd.DataFrame({**columns, "days": tau * DAYS_PER_YEAR, "tau": tau, **counts})


def _matching(table: pd.DataFrame, expiry: object) -> pd.Index:
    number = _as_number(expiry)
    if number is None or number >= 1e7:
        return table.index[table["expiry"] == parse_day(expiry if number is None else number)]
    days = table["days"]
    # Whole numbers are days before they are years. Years may be rounded, but not to another day.
    in_days, in_years = (days - number).abs(), (days - number * DAYS_PER_YEAR).abs()
    readings = [(in_days, 0.99), (in_years, 0.5)]
    if not number.is_integer():
        readings = [(in_days, 0.005), (in_years, 0.5), (in_days, 0.05)]
    for miss, tolerance in readings:
        if miss.min() <= tolerance:
            return table.index[miss == miss.min()]
    return table.index[:0]


def _as_number(value: object) -> float | None:
    if isinstance(value, bool) or not isinstance(value, Real | str):
        return None
    try:
        return float(value)
    except ValueError:
        return None


def _expiry_lines(table: pd.DataFrame) -> str:
    lines = []
    for expiry, days, count in zip(table["expiry"], table["days"], table["quotes"], strict=True):
        name = "" if pd.isna(expiry) else f"{expiry:%Y-%m-%d}  "
        lines.append(f"{name}{round(days, 2):g} days  {count} quotes{'  (expired)' if days <= 0 else ''}")
    return _listing(lines)


def _listing(lines: list[str]) -> str:
    if len(lines) > _MAX_LISTED:
        half = _MAX_LISTED // 2
        lines = [*lines[:half], f"... {len(lines) - 2 * half} more ...", *lines[-half:]]
    return "\n".join(f"  {line}" for line in lines)
