"""Saved designs of earlier versions, brought up to the present one before they are read.

Each function takes the document of one version to the next. None of them looks at today's
parameters or defaults, so those can change freely.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from trapwidgets.cells import shortest

Document = dict[str, Any]

_ON_ITS_LINE = 0.05  # heights, sideways, between a spurious trap and a constraint against it


def _add(document: Document, **values: Any) -> None:
    for key, value in values.items():
        document.setdefault(key, value)


def _from_1(document: Document) -> None:
    _add(document, rule=None, deepening=None)
    _add(document["layout"], cover=None)


def _from_2(document: Document) -> None:
    _add(document, settings=None)


def _from_3(document: Document) -> None:
    _add(document, symmetry=None)
    constraints = document["constraints"]
    first_added = _first_added(document) if document["suppression"] else len(constraints)
    for index, constraint in enumerate(constraints):
        refinement = "suppress_spurious" if _may_guard(constraint) else "deepen"
        constraint["added_by"] = refinement if index >= first_added else None


def _first_added(document: Document) -> int:
    """The first constraint that is evidently not the user's own.

    Refinements add theirs at the end, all one-sided, and a suppression begins on the vertical
    through a trap that it reports.
    """
    layout = document["layout"]
    report = document["suppression"]
    constraints = document["constraints"]
    traps = np.reshape(
        [each["position"] for each in report["removed"] + report["remaining"]], (-1, 3)
    )
    height = layout.get("distance") or min(site["position"][2] for site in layout["sites"])

    first = len(constraints)
    for index, constraint in reversed(list(enumerate(constraints))):
        is_one_sided = None in (constraint["lower"], constraint["upper"])
        if not (is_one_sided and constraint["derivative"] in ("x", "y", "z", "zz")):
            break
        sideways = shortest(traps - constraint["position"], layout.get("cell"))[:, :2]
        is_over_a_trap = (np.linalg.norm(sideways, axis=1) < _ON_ITS_LINE * height).any()
        if is_over_a_trap and _may_guard(constraint):
            first = index
    return first


def _may_guard(constraint: Document) -> bool:
    excludes_zero = (constraint["lower"] or 0) > 0 or (constraint["upper"] or 0) < 0
    return excludes_zero and constraint["derivative"] in ("z", "zz")


def _from_4(document: Document) -> None:
    _add(document, recipe=None)
    for constraint in document["constraints"]:
        _add(constraint, added_by=None)


_MAKING_OF_5 = {
    "resolution": None,
    "signs": "given",
    "shapes": "given",
    "min_ratio": 0.5,
    "alternative": 0,
    "lead": 0,
    "lead_azimuth": 0,
    "min_feature": 0,
    "suppress": False,
}
_OTHERS_OF_5 = {
    "cover": None,
    "gap": 0,
    "ion": "9Be+",
    "unit": 100e-6,
    "max_voltage": 100,
    "q": None,
    "auto_drive": False,
    "auto_bias": False,
    "voltage": 50,
    "frequency": 200e6,
    "bias": 0,
}


def _from_5(document: Document) -> None:
    """Only a widget stored `settings`. Without them, the recipe's unit and drive are defaults."""
    settings = document["settings"]
    document["layout"]["unit"] = settings and settings["unit"]
    document.update(mask_gap=0, drive=None)
    _add(document, alternatives=[], gaps=None, symmetry=None)
    recipe = document["recipe"]
    if recipe:
        values = _MAKING_OF_5 | _OTHERS_OF_5 | recipe["parameters"]
        for name in "gap", "lead", "min_feature":
            if isinstance(values[name], dict):
                values[name] = float(f"{values[name]['metres'] / values['unit']:.12g}")
        # A widget took any number in a box that had no effect, and a negative gap too.
        document["mask_gap"] = max(values["gap"], 0)
        if values["shapes"] == "given":
            values.update(min_ratio=_MAKING_OF_5["min_ratio"], alternative=0)
        if settings and all(values[name] == settings[name] for name in settings):
            document["drive"] = _drive_of_5(values)
        document["recipe"] = {
            "sliders": None if recipe["placed"] else recipe["sliders"] | {"cover": values["cover"]},
            "own": recipe["placed"],
            "patches": recipe["patches"],
            "parameters": {name: values[name] for name in _MAKING_OF_5},
            "is_whole": recipe["is_whole"],
        }
    if settings:
        del settings["unit"]


def _drive_of_5(values: Document) -> Document:
    return {
        "max_voltage": values["max_voltage"] if values["max_voltage"] > 0 else 100,
        "q": values["q"] if (values["q"] or 0) > 0 else None,
        "voltage": None if values["auto_drive"] else values["voltage"],
        "frequency": None if values["auto_drive"] else values["frequency"],
        "bias": True if values["auto_bias"] else values["bias"],
    }


_MIGRATIONS: list[Callable[[Document], None]] = [_from_1, _from_2, _from_3, _from_4, _from_5]
VERSION = len(_MIGRATIONS) + 1


def migrated(document: Document) -> Document:
    """The same document, changed in place to the present version."""
    for migrate in _MIGRATIONS[document["version"] - 1 :]:
        migrate(document)
    return document
