"""``stateprice inspect``."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument

import stateprice as sp
from stateprice.cli import options
from stateprice.cli.command import say


def inspect(
    files: Annotated[list[Path], Argument(metavar="FILE", help="Option quotes, or one price history.")],
    *,
    reading: options.Reading,
    screening: options.Screening,
) -> None:
    """Show what is understood of a file, without fitting or writing anything."""
    from stateprice.reports.inspection import describe_prices, describe_quotes

    try:
        quotes = sp.read_quotes(files, **asdict(reading))
    except sp.InputError as refusal:
        shared = {name: getattr(reading, name) for name in ("columns", "dayfirst", "decimal", "encoding")}
        try:
            lines = describe_prices(sp.read_prices(files, **shared))
        except sp.InputError as other:
            if str(other) == str(refusal):
                raise
            raise sp.InputError(f"As option quotes: {refusal}\nAs a price history: {other}") from None
    else:
        lines = describe_quotes(quotes, **asdict(screening))
    say("\n".join(lines))
