"""What every command shares: groups of options, and one way to refuse bad input."""

import inspect
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import fields, is_dataclass
from typing import Any

import typer

from stateprice._errors import InputError, StatepriceWarning
from stateprice.cli.messages import as_flags, printable

_option_names: ContextVar[frozenset[str]] = ContextVar("option_names", default=frozenset())


def say(text: str, *, error: bool = False) -> None:
    """Print plain text, with the running command's options spelt as flags."""
    typer.echo(printable(as_flags(text, _option_names.get())), err=error)


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """Adapt a function for typer: a parameter that is a dataclass becomes one option for each field."""
    parameters = inspect.signature(function).parameters
    groups: dict[str, Any] = {
        name: each.annotation for name, each in parameters.items() if is_dataclass(each.annotation)
    }
    flat = [
        option.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, each in parameters.items()
        for option in (inspect.signature(groups[name]).parameters.values() if name in groups else [each])
    ]

    def command(**values: Any) -> None:
        _option_names.set(frozenset(values))
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        try:
            with warnings.catch_warnings():
                # Each of these is also a failed check, and is printed as one.
                warnings.simplefilter("ignore", StatepriceWarning)
                # ArviZ 0.23 says this once a day to programmers; a command's user has nothing to change.
                warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
                function(**values)
        except InputError as error:
            say(f"Error: {error}", error=True)
            raise typer.Exit(2) from None

    command.__name__, command.__doc__ = function.__name__, function.__doc__
    command.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    command.__annotations__ = {option.name: option.annotation for option in flat}
    return command
