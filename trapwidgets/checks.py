"""Checks of users' input, and the array type that they return."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]


def finite_array(name: str, value: ArrayLike, shape: tuple[int, ...] | None = None) -> Array:
    """A read-only float copy of `value`, which must be finite and of this shape."""
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be made of real numbers, got {value!r}") from None
    if shape is not None and array.shape != shape:
        wanted = f"have shape {shape}" if shape else "be one number"
        raise ValueError(f"{name} must {wanted}, got shape {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite (no NaN or infinity), got {value!r}")
    array.flags.writeable = False
    return array


def read_only(*arrays: Any) -> None:
    """For the arrays of a result that is kept, and handed out again."""
    for array in arrays:
        if isinstance(array, np.ndarray):
            array.flags.writeable = False


def is_switch(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def without_none(**arguments: Any) -> dict[str, Any]:
    """Those that were given."""
    return {name: value for name, value in arguments.items() if value is not None}


def finite(name: str, value: float) -> float:
    """`value` as one finite float."""
    if isinstance(value, float) and math.isfinite(value):  # as most are, and an array is slow
        return float(value)
    return float(finite_array(name, value, ()))


def positive(name: str, value: float) -> float:
    """`value` as one finite float above zero."""
    number = finite(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {number:g}")
    return number


def not_negative(name: str, value: float) -> float:
    """`value` as one finite float, zero or above."""
    number = finite(name, value)
    if number < 0:
        raise ValueError(f"{name} must not be negative, got {number:g}")
    return number


def whole(name: str, value: Any, least: int, most: int) -> int:
    """`value` as an integer within the limits."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise ValueError(f"{name} must be a whole number, got {value!r}")
    if not least <= int(value) <= most:
        raise ValueError(f"{name} must be within the limits {least} to {most:,}, got {value}")
    return int(value)


def whole_pair(name: str, value: Any, most: int, form: str = "a pair") -> tuple[int, int]:
    """`value` as two integers from 1 to `most`."""
    pair = tuple(value) if isinstance(value, Iterable) else ()
    if len(pair) != 2:
        raise ValueError(f"{name} must be {form} such as (3, 3), got {value!r}")
    first, second = pair
    return whole(name, first, 1, most), whole(name, second, 1, most)


def one_of(name: str, value: Any, known: Iterable[str]) -> str:
    """`value`, which must be among `known`."""
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"unknown {name} {value!r}; known are {', '.join(map(repr, known))}")
    return value


@contextmanager
def prefixed(place: str) -> Iterator[None]:
    """Says in each ValueError of the block where it arose."""
    try:
        yield
    except ValueError as error:
        # Bytes from a damaged file can stand in it as surrogates, which cannot be printed.
        message = f"{place}: {error}".encode(errors="backslashreplace").decode()
        raise ValueError(message) from error.__cause__
