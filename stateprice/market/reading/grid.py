"""From text to rows of cells."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from stateprice._errors import InputError

_NUMBER = re.compile(r"[-+−(]?[$€£₹]?[.,]?\d(?:[\d.,'’\s]*\d)?\.?(?:e[-+]?\d+)?\s?[%$€£)]?", re.IGNORECASE)
_DELIMITER = re.compile(r"[\t;,|]")
_WORD = re.compile(r'"([^"]*)"|([^ \t\n]+)')
_SAMPLE_LINES = 200


class Row(NamedTuple):
    """The trimmed cells of a row, and the line of the file on which it starts."""

    line: int
    cells: list[str]


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number in some country's spelling."""
    return _NUMBER.fullmatch(cell) is not None


def split_rows(text: str) -> tuple[list[Row], str]:
    """Return the rows that are not empty, and the delimiter (a space stands for any run of blanks)."""
    lines = io.StringIO(text, newline=None)
    sample = list(islice(filter(str.strip, lines), _SAMPLE_LINES))
    # Of equal scores the first wins, and tabs are blanks too, so the order matters.
    scores = {delimiter: _score(sample, delimiter) for delimiter in "\t;,| "}
    if sum("\t" in line.strip() for line in sample) > len(sample) / 2 and scores["\t"] > 0:
        del scores[" "]  # The blanks inside cells, as in "18 Jun 2026", would count as more numbers.
    delimiter = max(scores, key=scores.__getitem__)
    lines.seek(0)
    return list(_rows(lines, delimiter)), delimiter


def _score(sample: list[str], delimiter: str) -> float:
    """The right delimiter frees the most numbers and leaves the fewest other delimiters inside cells."""
    try:
        rows = [row.cells for line in sample for row in _rows([line], delimiter) if len(row.cells) > 1]
    except InputError:
        rows = []
    if not rows:
        return float("-inf")
    cells = [cell for row in rows for cell in row]
    numbers = sum(looks_numeric(cell) and (delimiter != "," or " " not in cell) for cell in cells)
    return numbers - sum(len(_DELIMITER.findall(cell)) for cell in cells if not looks_numeric(cell)) / 2


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(lines, start=1):
            if cells := [quoted or bare for quoted, bare in _WORD.findall(line)]:
                yield Row(number, cells)
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for raw in reader:
            if reader.line_num > start and any("\n" in cell and cell.count(delimiter) > 2 for cell in raw):
                raise csv.Error("a cell has swallowed the rows after it")
            cells = [cell.strip() for cell in raw]
            if any(cells):
                yield Row(start, cells)
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Line {start} cannot be split ({error}). Look for an unclosed quote.") from None
