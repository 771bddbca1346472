"""What a volt on each control electrode does at the ions."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from shapely import Geometry

from trapwidgets.checks import Array
from trapwidgets.chips.controls.subdivide import subdivide
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.ions.statics import fields_of, own_electrodes
from trapwidgets.method.curvature import has_null
from trapwidgets.method.fields.base import GRADIENT, HESSIAN, Field, SurfaceField

TERMS = (*GRADIENT, *HESSIAN)
MAY_BE_HIDDEN = "The grids' errors may also hide what the electrodes can do."
ORDERS = np.array([len(term) for term in TERMS])


@dataclass(frozen=True, eq=False)
class Controls:
    """Electrodes by name, and the derivatives `TERMS` (M, 9, E) of 1 V on each, at the nulls.

    A derivative is taken in units of `length` metres, so that all are alike in size.
    `errors` holds samples (S, M, 9, E) of the response's error, which only grids have.
    `flaw` is a sentence on the cause of those errors and its cure, or empty without any.
    """

    electrodes: dict[str, Any]
    response: Array
    errors: Array
    length: float
    flaw: str

    @classmethod
    def of(cls, point: OperatingPoint, electrodes: Any, user: str) -> "Controls":
        if not isinstance(point, OperatingPoint):
            raise ValueError(f"{user} needs an OperatingPoint, got {type(point).__name__}")
        design = point.design
        layout = design.layout
        if not has_null(design).all():
            raise ValueError(f"site {has_null(design).argmin()} has no null to hold an ion on")
        if not (named := _named(point, electrodes)):
            raise ValueError(f"electrodes is empty: {user} needs at least one")
        fields = fields_of(design, named)
        for field in fields.values():
            field.check(design.nulls)
        response = np.stack([field.at(design.nulls, TERMS) for field in fields.values()], axis=-1)
        errors = _errors(list(fields.values()), design.nulls)

        own = own_electrodes(layout)
        shown: dict[str, Any] = {}
        for name, item in named.items():
            electrode = own.get(item) if isinstance(item, str) else item
            shown[name] = electrode if isinstance(electrode, Geometry) else fields[name]
        size = float(layout.sizes.min())
        scale = size ** ORDERS[:, None]
        response = response * scale
        errors = errors * scale
        flaw = _flaw(fields, design.nulls, response, errors)
        return cls(shown, response, errors, size * point.unit, flaw)


def _flaw(fields: dict[str, Field], nulls: Array, response: Array, errors: Array) -> str:
    """Of the grid whose errors count most. A far pad's count little, and hide their cause."""
    if not errors.any():
        return ""
    weights = np.linalg.norm(errors, axis=(0, 2)) * np.linalg.norm(response, axis=1)
    site, electrode = np.unravel_index(weights.argmax(), weights.shape)
    name = list(fields)[electrode]
    return f"The grid of {name!r}, for one, {fields[name].flaw(nulls[site])}."


def _errors(fields: list[Field], points: Array) -> Array:
    """Shape (S, P, 9, E). Without grids there are no samples, which saves much memory."""
    if all(isinstance(field, SurfaceField) for field in fields):
        return np.empty((0, len(points), len(TERMS), len(fields)))
    return np.stack([field.errors(points) for field in fields], axis=-1)


def _named(point: OperatingPoint, electrodes: Any) -> dict[str, Any]:
    layout = point.design.layout
    if electrodes is None:
        return {name: name for name in layout.given or layout.reserved} or subdivide(point.design)
    if isinstance(electrodes, Mapping):
        return {str(name): item for name, item in electrodes.items()}
    if isinstance(electrodes, str) or not isinstance(electrodes, Iterable):
        electrodes = [electrodes]
    return {
        item if isinstance(item, str) else f"control {index}": item
        for index, item in enumerate(electrodes)
    }
