"""The time of day, which matters to options that expire today and to those on a coin."""

import re
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from stateprice.market.reading.maturity import DAYS_A_YEAR

_TIME = re.compile(
    r"(?<![\d:+-])(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?\s*(?P<half>[ap]m)?\s*"
    r"(?:(?P<eastern>e[sd]?t\b)|(?P<utc>z\b|utc|gmt)?(?P<offset>[-+]\d{1,2}(?::?\d\d)?)?)"
)
_UNIX = re.compile(r"\d{9,19}(\.\d*)?")
_COIN_EXPIRY_UTC = 8
_US_CLOSE = 16
# These settle on the opening prices, so on their last day they have expired before they are quoted.
_MORNING_ROOTS = ("SPX", "NDX", "RUT", "DJX", "VIX", "VIXW")


def has_time(text: str) -> bool:
    """Whether a date's text goes on to a time of day."""
    return bool(_TIME.search(text) or _UNIX.fullmatch(text))


def with_time_of_day(quotes: pd.DataFrame, venue: str | None, notes: list[str]) -> pd.DataFrame:
    """Refine ``tau`` by the texts ``date_text`` and ``expiry_text``. ``venue`` is "crypto", "us" or None."""
    is_crypto = venue == "crypto"
    wanted = (quotes["tau"].notna() & ("years" not in quotes) if is_crypto else quotes["tau"] == 0).to_numpy()
    if "date_text" not in quotes or not wanted.any():
        return quotes
    rows = quotes[wanted]
    hour, offset = _clock(rows["date_text"], rows["date"])
    if is_crypto:
        left = _COIN_EXPIRY_UTC - (hour - np.nan_to_num(offset))
        until = "Time to expiry runs from the time of the quote to 08:00 UTC, when options on coins expire."
    else:
        left = _hours_left_today(rows, hour, offset, venue)
        end = "the file's time of expiry, or else 16:00 in New York" if venue else "the file's time of expiry"
        until = f"Options that expire today have the hours from the time of the quote to {end}."
    if np.isnan(left).all():
        return quotes
    notes.append(until)
    tau = quotes["tau"].to_numpy(copy=True)
    days = (rows["expiry"] - rows["date"]).dt.days.to_numpy() + left / 24
    tau[wanted] = np.where(np.isnan(days), tau[wanted], days / DAYS_A_YEAR)
    return quotes.assign(tau=tau)


def _hours_left_today(
    rows: pd.DataFrame, hour: np.ndarray, offset: np.ndarray, venue: str | None
) -> np.ndarray:
    left = np.full(len(rows), np.nan)
    if "expiry_text" in rows:
        end, end_offset = _clock(rows["expiry_text"], rows["expiry"])
        # Two times without a zone are on one clock; with one zone between them, nothing is known.
        left = end - hour - np.where(np.isnan(offset) & np.isnan(end_offset), 0, end_offset - offset)
    if venue == "us":
        eastern = rows["date"].map({day: _eastern_offset(day) for day in rows["date"].dropna().unique()})
        to_close = _US_CLOSE - (hour - offset + eastern.to_numpy(dtype=float))
        left = np.where(np.isnan(left) & ~rows["root"].isin(_MORNING_ROOTS), to_close, left)
    return np.where(left > 0, left, np.nan)


def _clock(texts: pd.Series, days: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The hour as written and its hours ahead of UTC, each NaN where the text does not say."""
    pairs = list(zip(texts, days.to_numpy(), strict=True))
    read = {pair: _read_time(*pair) for pair in set(pairs)}
    hour, offset = np.array([read[pair] for pair in pairs], dtype=float).T
    # Midnight throughout is how programs write a plain date.
    return (hour if np.nansum(hour) else np.full(len(hour), np.nan)), offset


def _read_time(text: str, day: np.datetime64) -> tuple[float, float]:
    if _UNIX.fullmatch(text):
        seconds = float(text)
        while seconds >= 5e9:
            seconds /= 1000
        return seconds % 86400 / 3600, 0
    if pd.isna(day) or not (match := _TIME.search(text.lower())):
        return np.nan, np.nan
    hour = int(match["hour"]) % 12 + 12 * (match["half"] == "pm") if match["half"] else int(match["hour"])
    written = hour + int(match["minute"]) / 60 + int(match["second"] or 0) / 3600
    if match["eastern"]:
        return written, _eastern_offset(pd.Timestamp(day))
    if not match["offset"]:
        return written, 0 if match["utc"] else np.nan
    digits = match["offset"][1:].replace(":", "")
    ahead = int(digits) if len(digits) <= 2 else int(digits[:-2]) + int(digits[-2:]) / 60
    return written, ahead if match["offset"][0] == "+" else -ahead


def _eastern_offset(day: pd.Timestamp) -> float:
    noon = (day + pd.Timedelta(hours=12)).tz_localize(ZoneInfo("America/New_York"))
    return float(noon.utcoffset() / pd.Timedelta(hours=1))
