"""``stateprice density``."""

import re
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import stateprice as sp
from stateprice.cli import options
from stateprice.cli.finish import finish
from stateprice.reports.files import require_writable

if TYPE_CHECKING:
    from stateprice.spd.density_fit import DensityFit

# A longer run of digits is a date, such as 20260618.
_MATURITY = re.compile(r"\d{1,5}(\.\d*)?|\.\d+")


def density(
    files: options.QuoteFiles,
    *,
    output: options.Output = options.DEFAULT_OUTPUT,
    reading: options.Reading,
    screening: options.Screening,
    smoothing: options.Smoothing,
    sampling: options.Sampling,
    sensitivity: options.Sensitivity = False,
    running: options.Running,
) -> None:
    """Fit the state-price density of one expiry."""
    require_writable(output)
    fit = fit_files(files, reading, screening, smoothing, sampling, running)
    finish(fit, output, inputs=files, sensitivity=sensitivity, progressbar=running.progressbar)


def fit_files(
    files: list[Path],
    reading: options.Reading,
    screening: options.Screening,
    smoothing: options.Smoothing,
    sampling: options.Sampling,
    running: options.Running,
) -> "DensityFit":
    """Read the quotes and fit their density, as the flags say."""
    smooth = asdict(smoothing) | {"tolerance": _tolerance(smoothing.tolerance)}
    read = asdict(reading)
    maturity = float(read.pop("expiry")) if _MATURITY.fullmatch(reading.expiry or "") else None
    quotes = sp.read_quotes(files, **read)
    return sp.fit_density(
        quotes, maturity, **smooth, **asdict(screening), **asdict(sampling), **asdict(running)
    )


def _tolerance(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise sp.InputError(f"`tolerance` must be a positive number or none; got {text!r}.") from None
