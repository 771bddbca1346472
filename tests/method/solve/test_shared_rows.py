"""Lattices that differ only in their curvatures share the program's matrix, and no others do."""

import pytest
import shapely
from numpy.testing import assert_array_equal

import trapwidgets as tw
from trapwidgets.method.solve import shared_rows
from trapwidgets.method.solve.cell_patches import CellPatches

PAD = shapely.box(0.4, 0.4, 0.6, 0.6)


def solved(name="square", resolution=40, patches=None, constraints=(), **shape):
    layout = tw.Lattice.preset(name, **{"height": 0.4} | shape)
    return tw.optimize(layout, resolution, patches, constraints=constraints)


@pytest.mark.parametrize(
    ("change", "is_shared"),
    [
        ({"ratio": 1.7}, True),
        ({"tilt": 20}, True),
        ({"height": 0.41}, False),
        ({"cover": 3}, False),
        ({"reserved": [PAD]}, False),
        ({"resolution": 41}, False),
        ({"patches": "triangle"}, False),
        ({"name": "triangular", "patches": "parallelogram"}, False),
        ({"constraints": [tw.Constraint((0.5, 0.5, 0.4), "z", lower=0.01)]}, False),
    ],
)
def test_an_optimum_does_not_depend_on_the_one_before(change, is_shared, monkeypatch):
    shared_rows._kept.clear()
    alone = solved(**change)
    shared_rows._kept.clear()
    solved()

    computed = []
    rows_of = CellPatches.rows_of
    monkeypatch.setattr(CellPatches, "rows_of", lambda *args: computed.append(1) or rows_of(*args))
    assert_array_equal(solved(**change).pattern, alone.pattern)
    assert bool(computed) != is_shared
