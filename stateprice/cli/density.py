"""``stateprice density``."""

import re
from dataclasses import asdict
from typing import Annotated

from typer import Option

import stateprice as sp
from stateprice.cli import options
from stateprice.cli.finish import finish
from stateprice.reports.files import require_writable

# A longer run of digits is a date, such as 20260618.
_MATURITY = re.compile(r"\d{1,5}(\.\d*)?|\.\d+")


def density(
    files: options.QuoteFiles,
    *,
    output: options.Output = options.DEFAULT_OUTPUT,
    reading: options.Reading,
    screening: options.Screening,
    method: Annotated[str, options.text("rookley", "The estimator.")] = "rookley",
    keep_strays: Annotated[
        bool, Option("--keep-strays", help="Keep quotes far from their neighbours.")
    ] = False,
    moneyness: Annotated[str, options.text("scaled|plain", "The smile's regressor.")] = "scaled",
    weights: Annotated[str, options.text("precision|equal", "How the quotes are weighted.")] = "precision",
    bandwidth: Annotated[float | None, Option(help="Fix the bandwidth; there is then no posterior.")] = None,
    tolerance: Annotated[
        str, options.text("SHARE|none", "The share of the half-spread that smoothing may cost.")
    ] = "0.25",
    sampling: options.Sampling,
    sensitivity: options.Sensitivity = False,
    running: options.Running,
) -> None:
    """Fit the state-price density of one expiry."""
    require_writable(output)
    share = _tolerance(tolerance)
    read = asdict(reading)
    maturity = float(read.pop("expiry")) if _MATURITY.fullmatch(reading.expiry or "") else None
    quotes = sp.read_quotes(files, **read)
    fit = sp.fit_density(
        quotes,
        maturity,
        method,
        keep_strays=keep_strays,
        moneyness=moneyness,
        weights=weights,
        bandwidth=bandwidth,
        tolerance=share,
        **asdict(screening),
        **asdict(sampling),
        **asdict(running),
    )
    finish(fit, output, inputs=files, sensitivity=sensitivity, progressbar=running.progressbar)


def _tolerance(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise sp.InputError(f"`tolerance` must be a positive number or none; got {text!r}.") from None
