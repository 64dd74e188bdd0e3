"""Rows that label other rows: the upper half of a two-row header, and "Calls" or "Puts" above a block."""

import re
from dataclasses import replace

import pandas as pd

from stateprice.market.reading.roles import role_of
from stateprice.market.reading.table import Table

_LABEL = re.compile(r"\W*(call|put)(?:s| options?)?\W*", re.IGNORECASE)


def with_upper_names(table: Table) -> Table:
    """Name the header's empty cells from the row above, where "Strike" spans both rows."""
    if not (table.titles and table.delimiter and any(table.header)):
        return table
    if re.search(r"\d", table.titles[-1]):  # A title such as "Spot,1002.5" names no column.
        return table
    header = list(table.header)
    for column, above in enumerate(table.titles[-1].split(table.delimiter)[: len(header)]):
        role = role_of(above)
        is_open = header[column].lower() in ("", "price", "date")  # "Strike" above "Price" is one name.
        if is_open and role and role.field in ("strike", "expiry", "spot") and not _has(header, role.field):
            header[column] = above.strip()
            table.notes.append(f"Column {column} takes its name, {header[column]!r}, from the row above.")
    return replace(table, header=header)


def without_block_labels(table: Table) -> tuple[Table, pd.Series | None]:
    """The table without rows that say only "Calls" or "Puts", and the kind that they give to each line."""
    kinds = pd.Series(None, index=table.cells.index, dtype=object)
    positions, texts = table.distinct(0)
    candidates = [place for place, text in enumerate(texts) if len(text) < 20 and _LABEL.fullmatch(text)]
    rows = table.cells[pd.Series(positions).isin(candidates).to_numpy()]
    for column in rows.columns[1:]:
        rows = rows[rows[column].isna() | (rows[column].astype(str).str.strip() == "")]
    for line, cell in rows[0].items():
        kinds.loc[line] = _kind_of(cell)
    first = _kind_of(table.titles[-1]) if table.titles else None
    if rows.empty:
        return table, None
    if pd.isna(kinds.iloc[0]):
        kinds.iloc[0] = first or ("call" if kinds.dropna().iloc[0] == "put" else "put")
    table.notes.append("Calls and puts are stacked in blocks, under rows that name them.")
    filled = kinds.astype("category").ffill().astype(object).drop(rows.index)
    return replace(table, cells=table.cells.drop(rows.index)), filled


def _has(header: list[str], field: str) -> bool:
    return any(role and role.field == field for role in map(role_of, header))


def _kind_of(text: str) -> str | None:
    match = _LABEL.fullmatch(text)
    return match[1].lower() if match else None
