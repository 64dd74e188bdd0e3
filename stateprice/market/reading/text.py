"""From a file's bytes to its text."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from stateprice._errors import InputError

MAX_BYTES = 512 * 2**20

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTAINERS = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF document",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE = 65536


def read_text(path: Path, encoding: str | None, notes: list[str]) -> str:
    """Return the text of a plain or gzipped file, and add to ``notes`` if its encoding was assumed."""
    data = _read_bytes(path)
    for magic, what in _CONTAINERS.items():
        if data.startswith(magic):
            raise InputError(f"The file is {what}. Save the table as CSV, or pass it as a DataFrame.")
    text = _decode(data, encoding, notes)
    if _CONTROL.search(text, 0, _SAMPLE):
        raise InputError("The file holds binary data, not text. Save the table as CSV.")
    # Joined files have a mark at each joint, and DOS ended a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if not text.strip():
        raise InputError("The file is empty. Check that the download or export finished.")
    return text


def _read_bytes(path: Path) -> bytes:
    if path.is_dir():
        raise InputError(f"{path} is a directory. Name a file inside it.")
    try:
        with path.expanduser().open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if data.startswith(b"\x1f\x8b") and len(data) <= MAX_BYTES:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check the path.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError("The gzip file is truncated or damaged. Download or compress it again.") from None
    except OSError as error:
        raise InputError(f"The file cannot be opened: {error.strerror}. Check the path and rights.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"The file holds more than {MAX_BYTES >> 20} MiB. Split it, for example by date.")
    return data


def _decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    declared = encoding or _evident_encoding(data)
    try:
        return data.decode(declared or "utf-8")
    except LookupError:
        raise InputError(f"`encoding` must name a codec, such as 'cp1250'; got {encoding!r}.") from None
    except UnicodeError:
        if declared:
            raise InputError(
                f"The file is not valid {declared} text. Check it, or pass `encoding=`."
            ) from None
    # Code pages agree on digits and English names, so the wrong one cannot change a number.
    notes.append("The text is not UTF-8 and was read as Windows-1252; `encoding=` chooses another code page.")
    return data.decode("cp1252", errors="replace")


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # A table is mostly ASCII, which in UTF-16 makes every other byte zero.
    even, odd = data[0:_SAMPLE:2], data[1:_SAMPLE:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 > low.count(0):
            return encoding
    return None
