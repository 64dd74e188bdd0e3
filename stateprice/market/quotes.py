"""Reading option quotes into one plain table."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from stateprice._errors import InputError
from stateprice.market.reading.columns import ColumnChoice, Columns
from stateprice.market.reading.dates import DateLike, as_date
from stateprice.market.reading.exercise import given_exercise, read_exercise
from stateprice.market.reading.kinds import read_kinds
from stateprice.market.reading.layout import find_layout, unfold
from stateprice.market.reading.maturity import LONGEST_DAYS, select, with_expiry, with_maturity
from stateprice.market.reading.numbers import as_number
from stateprice.market.reading.rates import column_rate, given_rate
from stateprice.market.reading.symbols import with_symbol_facts
from stateprice.market.reading.table import Table, load_table
from stateprice.market.reading.titles import title_facts

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_DTYPES = {
    "date": "datetime64[ns]",
    "expiry": "datetime64[ns]",
    "tau": float,
    "strike": float,
    "kind": object,
    "bid": float,
    "ask": float,
    "price": float,
    "spot": float,
    "rate": float,
    "volume": float,
    "dividend_yield": float,
    "open_interest": float,
    "root": object,
    "exercise": object,
    "forward": float,
}


@dataclass(frozen=True, kw_only=True)
class _Options:
    """The checked arguments that apply to each source."""

    given: dict[str, float | str | None]
    date: pd.Timestamp | None
    days: float | None
    columns: ColumnChoice
    dayfirst: bool | None
    decimal: str | None
    call_code: str | int | None
    encoding: str | None


def read_quotes(
    source: Source | Sequence[Source],
    *,
    spot: float | None = None,
    date: DateLike | None = None,
    expiry: DateLike | None = None,
    days: float | None = None,
    rate: float | str | None = None,
    dividend_yield: float | str | None = None,
    exercise: str | None = None,
    columns: Columns | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    call_code: str | int | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read option quotes into a table with a row per quote.

    Tidy tables, calls and puts side by side, and Cboe's downloads are recognised by their structure.
    No quote is judged here: expired, empty and crossed ones are kept for the screening to count.

    Parameters
    ----------
    source : path, DataFrame or a list of them
        Files are delimited text, plain or gzipped.
    spot : float, optional
        The price of the underlying. It replaces the file's.
    date, expiry : date or str, optional
        The day of the quotes and the day of expiry. Each supplies what the file lacks, or selects among
        several. ``date`` also replaces a file's only date.
    days : float, optional
        Calendar days to expiry, which may be fractional. It sets ``tau``, and selects among several.
    rate, dividend_yield : float or str, optional
        Annual decimals, or texts such as ``"4%"``. They replace the file's.
    exercise : {"american", "european"}, optional
        Whether the options may be exercised early. It replaces the file's.
    columns : sequence, mapping or str, optional
        A name for every column in order (``"-"`` skips one), or pairs of our names and the file's names
        or positions from 0. As one string: ``"strike,call_bid,call_ask"`` or ``"strike=K,price=Last"``.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. Needed only if no date in the file settles it.
    decimal : {".", ","}, optional
        The decimal mark. Needed only if no number in the file settles it.
    call_code : str or int, optional
        The code of the calls, where kinds are coded and the prices do not settle it.
    encoding : str, optional
        The code page of a file that is not Unicode; Windows-1252 by default.

    Returns
    -------
    DataFrame
        Columns ``date, expiry, tau, strike, kind, bid, ask, price, spot, rate, volume, dividend_yield,
        open_interest, root, exercise, forward``, missing where unknown. ``tau`` is in years (ACT/365).
        ``price`` is the file's settlement or last price where it has one, else the mid.
        ``attrs["notes"]`` has a sentence for each inference, and ``attrs["source"]`` the file names.

    Raises
    ------
    InputError
        If a source cannot be read, or can be read in two ways. The message names the option that decides.

    Examples
    --------
    >>> import pandas as pd
    >>> chain = pd.DataFrame({"Strike": [95, 105], "Call": [6.5, 1.5], "Put": [1.5, 6.5]})
    >>> read_quotes(chain, spot=100, days=73)[["tau", "strike", "kind", "price"]]
       tau  strike  kind  price
    0  0.2    95.0  call    6.5
    1  0.2   105.0  call    1.5
    2  0.2    95.0   put    1.5
    3  0.2   105.0   put    6.5
    """
    options = _Options(
        given={
            "spot": _checked_spot(spot),
            "rate": given_rate(rate, "rate"),
            "dividend_yield": given_rate(dividend_yield, "dividend_yield"),
            "exercise": given_exercise(exercise),
        },
        date=None if date is None else as_date(date, "date", dayfirst),
        days=_checked_days(days),
        columns=ColumnChoice.parse(columns),
        dayfirst=dayfirst,
        decimal=decimal,
        call_code=call_code,
        encoding=encoding,
    )
    wanted = None if expiry is None else as_date(expiry, "expiry", dayfirst)
    quotes, names, notes = _read_all(source, options)
    if wanted is not None:
        quotes = with_expiry(quotes, wanted, notes)
    quotes = select(quotes, options.date, wanted, options.days, notes).reset_index(drop=True)
    quotes.attrs = {"notes": list(dict.fromkeys(notes)), "source": ", ".join(names)}
    return quotes


def _checked_spot(spot: float | None) -> float | None:
    if spot is not None and (spot := as_number(spot, "spot")) <= 0:
        raise InputError(f"`spot` must be positive; got {spot:g}. Give the price of the underlying.")
    return spot


def _checked_days(days: float | None) -> float | None:
    if days is not None and not 0 <= (days := as_number(days, "days")) <= LONGEST_DAYS:
        raise InputError(f"`days` must be from 0 to {LONGEST_DAYS:,} calendar days to expiry; got {days:g}.")
    return days


def _read_all(
    source: Source | Sequence[Source], options: _Options
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The quotes of every source, the sources' names, and the notes."""
    sources = list(source) if isinstance(source, Sequence) and not isinstance(source, str) else [source]
    if not sources or not all(isinstance(one, str | os.PathLike | pd.DataFrame) for one in sources):
        raise InputError(f"`source` must be a path, a DataFrame or a list of them; got {source!r:.80}.")
    choice = options.columns
    frames, names, notes = [], [], []
    for one in sources:
        item = one if isinstance(one, pd.DataFrame) else Path(one)
        name = item.name if isinstance(item, Path) else str(item.attrs.get("source", "DataFrame"))
        try:
            table = load_table(
                item, choice.is_header, encoding=options.encoding, drop_header=bool(choice.names)
            )
            frames.append(_read_table(table, options))
        except InputError as error:
            raise InputError(f"{name or item}: {error}") from None
        names.append(name)
        notes += [f"{name}: {note}" if len(sources) > 1 else note for note in table.notes]
    return pd.concat(frames, ignore_index=True), names, notes


def _read_table(table: Table, options: _Options) -> pd.DataFrame:
    layout = find_layout(table, options.columns.roles(table))
    quotes = with_symbol_facts(unfold(table, layout, options.decimal, options.dayfirst), table.notes)
    for name in ("rate", "dividend_yield"):
        if options.given[name] is None:
            quotes[name] = column_rate(quotes, table, next(iter(layout.values())), name)
    quotes["exercise"] = read_exercise(quotes, table.notes)
    quotes = _with_facts(quotes, table, options)
    for name in _DTYPES.keys() - {*quotes, "kind"}:
        quotes[name] = pd.Series(index=quotes.index, dtype=_DTYPES[name])
    quotes = with_maturity(quotes, options.date, options.days, table.notes)
    quotes["kind"] = read_kinds(quotes, options.call_code, table.notes)
    if len(layout) > 1:
        quotes = quotes.sort_values("kind", kind="stable")  # Calls first, whichever side they stood on.
    quotes["price"] = _price_or_mid(quotes, table.notes)
    quotes["root"] = quotes["root"].where(quotes["root"] != "", np.nan)
    return quotes[list(_DTYPES)].astype(_DTYPES)


def _with_facts(quotes: pd.DataFrame, table: Table, options: _Options) -> pd.DataFrame:
    """Add what holds for every quote: an argument outranks a column, and a column the title."""
    facts = title_facts(table, options.decimal, options.dayfirst)
    for name, value in facts.items():
        if name not in quotes and options.given.get(name) is None:
            quotes[name] = value
            shown = f"{value:%Y-%m-%d}" if isinstance(value, pd.Timestamp) else f"{value:.10g}"
            table.notes.append(f"The {name}, {shown}, is from the title.")
    for name, value in options.given.items():
        if value is not None:
            if name in facts or (name in quotes and quotes[name].notna().any()):
                table.notes.append(f"`{name}` replaces the file's own.")
            quotes[name] = value
    return quotes


def _price_or_mid(quotes: pd.DataFrame, notes: list[str]) -> pd.Series:
    price, mid = quotes["price"], (quotes["bid"] + quotes["ask"]) / 2
    # Beside a bid or an ask, a last sale of 0 means that the contract has not traded.
    price = price.mask((price == 0) & (quotes["bid"].notna() | quotes["ask"].notna()))
    lacking = price.isna() & mid.notna()
    if lacking.any():
        notes.append(
            f"The price is the mid where the file has none: {lacking.sum():,} of {len(mid):,} quotes."
        )
    return price.mask(lacking, mid)
