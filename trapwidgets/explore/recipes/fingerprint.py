"""A checksum of a layout's content."""

import hashlib
import json
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import shapely

from trapwidgets.method.fields.base import GRADIENT, HESSIAN, Field
from trapwidgets.method.layouts.base import Layout

# Where a field written in Python is sampled, as shares of its bounds; off any plane of symmetry.
_SAMPLES = np.array(list(product((0.13, 0.47, 0.91), repeat=3)))


def fingerprint(layout: Layout, more: str = "") -> str:
    """Text that differs wherever the layout does, or `more`."""

    def described(value: Any) -> Any:
        if isinstance(value, Mapping):
            return dict(value)
        if isinstance(value, shapely.Geometry):
            return _digest(shapely.to_wkb(value, byte_order=1))
        if getattr(value, "axes", None) is not None:  # a grid
            return [*value.axes, value.values]
        if isinstance(value, Field):
            points = layout.positions
            if (bounds := layout.bounds) is not None:
                points = np.vstack([points, bounds[0] + _SAMPLES * np.ptp(bounds, axis=0)])
            return value.at(points, ("", *GRADIENT, *HESSIAN))
        return [np.shape(value), _digest(np.asarray(value, "<f8").tobytes())]

    parts = (layout.kind, layout.positions, layout.curvatures, layout.stored())
    return _digest((json.dumps(parts, default=described) + more).encode())


def _digest(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=12).hexdigest()
