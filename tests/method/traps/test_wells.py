"""The search takes any potential energy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import trapwidgets as tw
from trapwidgets.method.traps import descent
from trapwidgets.method.traps.confinement import rf_wells
from trapwidgets.method.traps.energy import Energy, Sample, Slope
from trapwidgets.method.traps.search_grid import SearchGrid
from trapwidgets.method.traps.wells import Wells


class DoubleWell(Energy):
    """(x² − 1)² + 2y² + 3(z − 3)² − 5, whose bottoms lie below zero."""

    def __init__(self):
        ring = tw.isolated_ring().field
        layout = tw.ElectrodeSet(
            [tw.Site((1, 0, 3))], {"a": ring}, bounds=[[-2, -1, 2], [2, 1, 4]], distance=3
        )
        self.grid = SearchGrid(layout, ring)

    def levels(self, points):
        return self.slope(points)[0]

    def slope(self, points):
        x, y, z = (points - [0, 0, 3]).T
        curvatures = np.column_stack([12 * x**2 - 4, 0 * x + 4, 0 * x + 6])
        return Slope(
            (x**2 - 1) ** 2 + 2 * y**2 + 3 * z**2 - 5,
            np.column_stack([4 * x * (x**2 - 1), 4 * y, 6 * z]),
            curvatures[:, None] * np.eye(3),
        )

    def samples(self):
        for slab in self.grid.slabs():
            shape = tuple(map(len, slab.axes))
            levels, slopes, _ = self.slope(slab.points(np.argwhere(np.ones(shape))))
            yield Sample(slab, levels.reshape(shape), slopes.T.reshape(3, *shape), np.zeros(shape))


def test_wells_and_passes_of_a_polynomial():
    wells = Wells(DoubleWell(), np.array([[1.0, 0, 3]]), np.empty((0, 3)), -np.inf)
    across, out = (wells.barrier(0, goal) for goal in (lambda i, _: i != 0, lambda i, _: i < 0))
    assert_allclose([across.level, *across.position], [-4, 0, 0, 3], atol=1e-8)
    assert_allclose(out.level, -3)
    assert out.on_wall and not across.on_wall
    assert_allclose(wells.bottoms, [[1, 0, 3], [-1, 0, 3]], atol=1e-6)


def test_a_descent_does_not_cut_across_a_hill_to_the_well_ahead():
    start = np.array([[-0.05, 0, 3]])
    ahead = np.array([[1.0, 0, 3]])
    energy = DoubleWell()
    energy.grid.detail = 0.2  # which brings that well within reach
    (end,) = descent.descend(energy, start, np.array([[1.0, 0, 0]]), ahead, ahead)
    assert_allclose(end, [-1, 0, 3], atol=1e-3)


@pytest.mark.parametrize("case", [("square", 0.25), ("honeycomb", 0.4), ("kagome", 0.7)])
def test_straight_ways_end_where_small_steps_do(case, monkeypatch):
    wells = rf_wells(tw.optimize(tw.Lattice.preset(*case, ratio=1.3), 100))
    saddles = wells._saddles
    downhill = np.linalg.eigh(wells.energy.slope(saddles).hessians).eigenvectors[:, :, 0]
    both_ways = np.vstack([saddles, saddles]), np.vstack([downhill, -downhill])
    with_shortcuts = [end.well for end in wells._descend(*both_ways)]
    monkeypatch.setattr(descent, "_straight_ends", lambda *_: {})
    assert [end.well for end in wells._descend(*both_ways)] == with_shortcuts
    assert len(set(with_shortcuts)) > 1
