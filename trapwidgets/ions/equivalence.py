"""The sites of a lattice that its symmetry makes equal.

A finite array is solved on symmetric patches. A lattice's patches have less symmetry than it has,
and their grain detunes equal wells by an amount that no chip would show.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.sparse.csgraph import connected_components

from trapwidgets.cells import reduced, shortest
from trapwidgets.checks import Array
from trapwidgets.method.layouts.base import SAME_PLACE, Layout

_SAME_AXES = 0.02  # of the curvature: a search for shapes leaves their axes this far apart


def equivalent_sites(layout: Layout, may_swap: bool) -> Array:
    """A label (M,) for each site, which it shares with all that a symmetry maps it onto.

    If `may_swap`, a symmetry may also exchange rf and ground.
    """
    assert layout.cell is not None
    positions = layout.positions
    curvatures = layout.curvatures
    sizes = np.linalg.norm(curvatures, axis=(1, 2))
    is_image = np.eye(len(positions), dtype=bool)
    for turn, target in product(_point_group(layout.cell), positions):
        shift = (target - turn @ positions[0]) * [1, 1, 0]
        moved = positions @ turn.T + shift
        misses = np.linalg.norm(shortest(moved[:, None] - positions, layout.cell), axis=-1)
        if misses.min(axis=1).max() > SAME_PLACE * layout.sizes.min():
            continue
        images = misses.argmin(axis=1)
        for sign in (1, -1) if may_swap else (1,):
            errors = sign * turn @ curvatures @ turn.T - curvatures[images]
            if (np.linalg.norm(errors, axis=(1, 2)) < _SAME_AXES * sizes).all():
                is_image[np.arange(len(images)), images] = True
    _, labels = connected_components(is_image)
    return labels


def _point_group(cell: Array) -> Iterator[Array]:
    """The turns and mirrors (3, 3) that map the lattice onto itself."""
    basis = reduced(cell).T
    for entries in product((-1, 0, 1), repeat=4):
        turn = np.eye(3)
        turn[:2, :2] = basis @ np.reshape(entries, (2, 2)) @ np.linalg.inv(basis)
        if np.abs(turn @ turn.T - np.eye(3)).max() < SAME_PLACE:
            yield turn
