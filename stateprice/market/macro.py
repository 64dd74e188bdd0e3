"""Reading dated series that are not prices, such as spreads and rates."""

from pathlib import Path

import pandas as pd

from stateprice._errors import InputError
from stateprice.market.reading.history import names_history
from stateprice.market.reading.numbers import decimal_mark, read_numbers
from stateprice.market.reading.table import Table, load_table
from stateprice.market.reading.times import read_times


def read_macro(path: Path) -> pd.DataFrame:
    """A table with dates in its first column and a series, of any sign, in each of the others.

    A missing value is NaN, so the series need not share their dates. ``attrs["notes"]`` has the inferences.
    """
    try:
        table = load_table(path, names_history)
        series = _read(table)
    except InputError as error:
        raise InputError(
            f"{path.name}: {error} (`macro` has no reading options of its own: give it ISO dates in the "
            "first column, and numbers with a decimal point in the others.)"
        ) from None
    series.attrs["notes"] = [f"{path.name}: {note}" for note in table.notes]
    return series


def _read(table: Table) -> pd.DataFrame:
    columns = list(range(1, len(table.header)))
    if not columns:
        raise InputError("It has only one column.")
    dates = pd.DatetimeIndex(read_times(table, 0, None, None), name="date")
    if (wrong := dates.isna() | dates.duplicated()).any():
        raise InputError(f"{table.place(int(wrong.argmax()))} has no date, or that of an earlier row.")
    names = [table.header[column] or f"column {column}" for column in columns]
    if len(set(names)) < len(names):
        raise InputError("Two columns have the same name.")
    mark = decimal_mark(table, columns, None)
    values = [read_numbers(table, column, mark) for column in columns]
    return pd.DataFrame(dict(zip(names, values, strict=True)), index=dates).sort_index()
