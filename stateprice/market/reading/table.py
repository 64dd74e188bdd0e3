"""From rows of cells, or a DataFrame, to a table: the header found, titles and footers set aside."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from stateprice._errors import InputError
from stateprice._types import Ints
from stateprice.market.reading.grid import Row, looks_numeric, split_rows
from stateprice.market.reading.text import read_text

_MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "?", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "#n/a n/a"}
    | {"nan", "nat", "null", "none", "nil", "missing", "\\n", "#value!", "#div/0!", "#num!", "#ref!"}
)
_SUMMARY = re.compile(r"(grand |sub)?totals?\b|sum\b|[^\d]+:$|\(?\d+ (rows|records)", re.IGNORECASE)
_MAX_TITLE_ROWS = 100


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    """Unparsed cells under their header.

    ``cells`` has its columns numbered from 0 and is indexed by line. ``header`` holds empty names if the
    file has none, ``delimiter`` is None for a DataFrame, and each later stage adds to ``notes``.
    """

    header: list[str]
    cells: pd.DataFrame
    titles: list[str] = field(default_factory=list)
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)

    def label(self, column: int) -> str:
        """A column as messages name it."""
        return repr(self.header[column]) if self.header[column] else str(column)

    def distinct(self, column: int) -> tuple[Ints, pd.Series]:
        """A column's distinct texts, "" for a missing value, and each row's position among them.

        Quotes repeat their strikes, dates and ticks, so parsing each text once is much faster.
        """
        positions, values = pd.factorize(self.cells[column], use_na_sentinel=False)
        texts = (str(value).strip() for value in values)
        return positions, pd.Series(["" if t.lower() in _MISSING else t for t in texts], dtype=object)

    def locate(self, column: int, text: str) -> str:
        """The opening of a message about the first cell of a column that holds ``text``."""
        positions, texts = self.distinct(column)
        line = self.cells.index[np.argmax((texts == text).to_numpy()[positions])]
        return (
            f"{'Line' if self.delimiter else 'Row'} {line} has {text[:60]!r} in column {self.label(column)}"
        )


def load_table(
    source: Path | pd.DataFrame,
    is_header: Callable[[Sequence[str]], bool],
    *,
    encoding: str | None = None,
    drop_header: bool = False,
) -> Table:
    """Read a table whose header is the row that passes ``is_header``.

    If no row passes, the header is the row of names just above the first numbers, if there is one.
    ``drop_header`` is for callers who have names of their own, so that the file's need not fit the rows.
    """
    if isinstance(source, pd.DataFrame):
        return _from_frame(source)
    notes: list[str] = []
    rows, delimiter = split_rows(read_text(source, encoding, notes))
    start, header = _find_header(rows, is_header)
    body = _without_remarks(rows[start + bool(header) :], header, notes)
    if not body:
        raise InputError("The file has no rows of numbers. Check that it is the right file, and whole.")
    if start:
        notes.append(f"The table starts on line {rows[start].line}; the lines above it are titles.")
    header = [] if drop_header else header
    width = _checked_width(body, header)
    cells = [row.cells[:width] for row in body]
    return Table(
        header=header[:width] or [""] * width,
        cells=pd.DataFrame(cells, index=[row.line for row in body], dtype=object),
        titles=[delimiter.join(_trimmed(row.cells)) for row in rows[:start]],
        delimiter=delimiter,
        notes=notes,
    )


def _from_frame(frame: pd.DataFrame) -> Table:
    if frame.empty:
        raise InputError("The DataFrame is empty. Check the step that made it.")
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    header = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    cells = frame.set_axis(range(len(header)), axis="columns").reset_index(drop=True)
    return Table(header=[name.strip() for name in header], cells=cells)


def _find_header(rows: list[Row], is_header: Callable[[Sequence[str]], bool]) -> tuple[int, list[str]]:
    """Where the table starts, and its header (empty if it has none)."""
    top = [row.cells for row in rows[:_MAX_TITLE_ROWS]]
    counts = [sum(map(looks_numeric, cells)) for cells in top]
    found = None
    for position, cells in enumerate(top):
        if found is not None and counts[position] and not counts[found]:
            break
        # A banner such as "Calls, Strike, Puts" may pass too, so the last row before the numbers wins.
        if is_header(cells):
            found = position
    if found is not None:
        return found, top[found]
    width = _usual_width(rows)
    for position, (cells, numbers) in enumerate(zip(top, counts, strict=True)):
        if 2 * numbers > len(_trimmed(cells)) or (numbers and len(_trimmed(cells)) == width):
            above = top[position - 1] if position else []
            is_names = sum(map(bool, above)) > width / 2
            if is_names and not any(map(looks_numeric, above)):
                return position - 1, above
            return position, []
    return len(rows), []


def _without_remarks(rows: list[Row], header: list[str], notes: list[str]) -> list[Row]:
    body = [row for row in rows if row.cells != header and not _is_comment(row.cells[0])]
    if skipped := len(rows) - len(body):
        notes.append(f"Skipped {skipped} line(s) that are comments or repeat the header.")
    if header and body and not re.search(r"\d", "".join(body[0].cells)):
        line, cells = body.pop(0)
        notes.append(f"Skipped line {line}, which has no digits, as part of the header: {_quoted(cells)}.")
    while body and _is_footer(body[-1].cells, body[-2].cells if len(body) > 1 else [""]):
        line, cells = body.pop()
        notes.append(f"Skipped line {line} as a footer: {_quoted(cells)}.")
    return body


def _quoted(cells: list[str]) -> str:
    return repr(" ".join(filter(None, cells))[:80])


def _is_comment(cell: str) -> bool:
    return cell.startswith("#") and cell.lower() not in _MISSING


def _is_footer(cells: list[str], above: list[str]) -> bool:
    if _SUMMARY.match(next(filter(None, cells), "")):
        return True
    # A download that broke off leaves a short row which begins like the one above: an error, not a footer.
    is_cut = bool(re.search(r"\d", cells[0])) and _shape(above[0]).startswith(_shape(cells[0]))
    return not (is_cut and any(map(looks_numeric, above))) and not any(map(looks_numeric, cells))


def _shape(cell: str) -> str:
    return re.sub(r"\d", "0", re.sub(r"[^\W\d]", "a", cell))


def _usual_width(rows: list[Row]) -> int:
    return max(Counter(len(row.cells) for row in rows).items(), key=lambda item: item[::-1], default=(0, 0))[
        0
    ]


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _checked_width(body: list[Row], header: list[str]) -> int:
    """The number of columns, once sure that no row's cells have slipped under another name."""
    usual = _usual_width(body)
    named = len(_trimmed(header))
    width = max(named, min(usual, len(header))) if header else usual
    # A stray delimiter at the end of a line is harmless, unless an empty last cell could explain it.
    last_is_filled = all(row.cells[width - 1] for row in body if len(row.cells) == usual >= width)
    for line, cells in body:
        filled = len(_trimmed(cells))
        if len(cells) == usual and filled <= width <= usual:
            continue
        if filled != width or not last_is_filled:
            raise InputError(
                f"Line {line} has {len(cells)} fields where {'the header has' if header else 'others have'} "
                f"{len(header) or usual}, so its values cannot be matched to columns. Mend or delete the "
                "line (a value that contains the delimiter needs double quotes), or, if the header is at "
                "fault, name every column in `columns=`."
            )
    return width
