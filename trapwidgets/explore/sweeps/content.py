"""Keys for the values of a sweep's parameters, which may be anything."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np


def content_of(value: Any) -> Hashable:
    """A key that is equal for equal values. What has no equality of its own is only itself."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return frozenset((name, content_of(each)) for name, each in value.items())
    if isinstance(value, list | tuple):
        return tuple(map(content_of, value))
    if isinstance(value, bool):  # a bias of True is not one of 1 V
        return bool, value
    try:
        hash(value)
    except TypeError:
        return _Itself(id(value), value)
    return value


@dataclass(frozen=True)
class _Itself:
    identity: int
    kept: Any = field(compare=False)  # so that no other object gets its identity
