"""Checking the arguments at which a fitted curve is evaluated."""

import numpy as np
from numpy.typing import ArrayLike

from stateprice._errors import InputError
from stateprice._types import Bools, Floats


def as_numbers(name: str, values: ArrayLike) -> Floats:
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"`{name}` must be a number or an array of numbers: {error}.") from None
    if np.isnan(numbers).any():
        raise InputError(f"`{name}` holds NaN. Remove the missing values first.")
    return numbers


def as_strikes(values: ArrayLike, name: str = "strike") -> Floats:
    numbers = as_numbers(name, values)
    if np.any(wrong := (numbers <= 0) | np.isinf(numbers)):
        raise InputError(f"`{name}` must be positive and finite; got {numbers[wrong].flat[0]:g}.")
    return numbers


def as_is_call(kind: ArrayLike) -> Bools:
    words = np.strings.lower(np.strings.strip(np.asarray(kind).astype(str)))
    is_call = np.isin(words, ["call", "c"])
    if np.any(unknown := ~is_call & ~np.isin(words, ["put", "p"])):
        raise InputError(f"`kind` must be 'call' or 'put'; got {str(np.asarray(words)[unknown].flat[0])!r}.")
    return is_call
