"""Reword the library's messages for a terminal."""

import re
import shlex
from collections.abc import Collection

# `name`, `name=` and `name=value`, unless a column of that name is meant; or name='value' in running text.
_MENTION = re.compile(r"`(\w+)(?:=([^`]*))?`(?! column)|(?<![\w`'=,/])(\w+)=('[^']*')")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def as_flags(text: str, options: Collection[str]) -> str:
    """Spell each mention of one of `options` as it is typed in a shell.

    Examples
    --------
    >>> as_flags("Pass `min_days=2` or fill `tau`.", {"min_days"})
    'Pass `--min-days 2` or fill `tau`.'
    """

    def respell(match: re.Match[str]) -> str:
        name, value = match[1] or match[3], match[2] or match[4]
        if name not in options:
            return match[0]
        flag = name.replace("_", "-")
        if not value or value == "True":
            return f"`--{flag}`"
        if value == "False":
            return f"`--no-{flag}`"
        return f"`--{flag} {shlex.quote(_unquoted(value))}`"

    return _MENTION.sub(respell, text)


def _unquoted(value: str) -> str:
    return value[1:-1] if value[0] == value[-1] and value[0] in "'\"" else value


def printable(text: str) -> str:
    """Show control characters, by which a file's content could drive the terminal, as escapes."""
    return _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text)
