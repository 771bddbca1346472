"""The symmetry that some fields share, as measured on the fields themselves."""

from collections.abc import Sequence

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.method.fields.base import GRADIENT, Field
from trapwidgets.method.layouts.base import SAME_PLACE
from trapwidgets.method.symmetry import Symmetry, largest, possible_around

_SAME_FIELD = 1e-9  # of the strongest
_ASIDE = np.array([0.213, 0.371, -0.43])  # heights from a site to a place on no mirror or null
_MOST_PLACES = 40  # a flaw anywhere shows at all of them, since fields fade only as a power


def shared_symmetry(
    sites: Array, fields: Sequence[Field], stray_gradient: Array | None
) -> Symmetry:
    """The largest group of the sites (M, 3) that keeps each field, and the stray one."""
    tolerance = SAME_PLACE * sites[:, 2].min()
    some = sites[:: 1 + len(sites) // _MOST_PLACES]
    places = some + some[:, 2:] * _ASIDE

    def holds(group: Symmetry) -> bool:
        partners = group.partners(sites, tolerance)
        if (partners < 0).any():
            return False
        for member in group.generators:
            matrix = group.matrices[member]
            if stray_gradient is not None:
                turned = stray_gradient @ matrix.T
                if not _agree(turned, stray_gradient[partners[member]]):
                    return False
            images = group.images(places)[member]
            for field in fields:
                if not _agree(field.at(places, GRADIENT) @ matrix.T, field.at(images, GRADIENT)):
                    return False
        return True

    return largest(possible_around(sites, tolerance), holds)


def _agree(first: Array, second: Array) -> bool:
    return bool(np.abs(first - second).max() <= _SAME_FIELD * np.abs(first).max())
