"""The saddles and nulls of tilted traps, against a flood on a fine grid and Newton's method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

import trapwidgets as tw

LAYOUTS = {
    "pair": tw.FiniteArray.chain(2, 1.5, 1, ratio=0.3, tilt=60),
    "triangle": tw.FiniteArray.polygon(3, 1.5, 1, ratio=0.6, tilt=90),
    "soft triangle": tw.FiniteArray.polygon(3, 0.89, 1, ratio=0.1, tilt=68),
    "square lattice": tw.Lattice.preset("square", 0.4, 0.5, 45),
    "triangular lattice": tw.Lattice.preset("triangular", 0.5, 0.3, 75),
}
# From a flood on a grid of 4 million nodes, with its highest point polished, and Newton's method
# from several hundred seeds: η, the barrier to the nearest null, and the number of spurious nulls.
SEARCHED = [
    ("pair", 3.12e-3, 1.4e-3, 1),
    ("triangle", 3.40e-3, 3.5e-5, 7),
    ("soft triangle", 2.94e-3, 1.2e-7, 7),
    ("square lattice", 2.35e-5, 7.2e-6, 2),
    ("triangular lattice", 8.56e-7, 1.1e-2, 1),
]


@pytest.mark.parametrize(("name", "eta", "barrier", "nulls"), SEARCHED)
def test_the_searches_find_what_brute_force_does(name, eta, barrier, nulls):
    design = tw.optimize(LAYOUTS[name])
    depth = tw.trap_depth(design)[0]
    assert_allclose(depth.eta, eta, rtol=0.01)
    assert_allclose(depth.barrier, barrier, rtol=0.05)
    assert len(tw.find_spurious(design)) == nulls


@pytest.mark.parametrize(("height", "tilt"), [(0.43, 83), (0.49, 78)])
def test_the_way_out_along_a_narrow_valley_is_that_of_a_flood(height, tilt):
    design = tw.optimize(tw.Lattice.preset("triangular", height, 0.1, tilt))
    eta = tw.trap_depth(design)[0].eta
    # The valley lies in the mirror plane y = 0, and is too narrow for a grid in space.
    across = np.arange(-1000, 1001) / 1000
    heights = height * np.geomspace(0.5, 8, 801)
    gradients = design.field.on_grid(across, np.zeros(1), heights)[..., 0]
    levels = height**2 * (gradients**2).sum(axis=0)

    def escapes(level):
        pools, _ = ndimage.label(levels < level, np.ones((3, 3)))
        return pools[200, 1000] in pools[-1]

    assert escapes(1.05 * eta) and not escapes(0.95 * eta)


@pytest.mark.slow
def test_a_hot_place_well_within_one_cell_of_the_grid_is_found():
    """The bilayer's low site is so far from harmonic that the rf heats it within 0.01 d."""
    design = tw.optimize(tw.Lattice.preset("bilayer"))
    null = design.nulls[0]
    cloud = null + np.mgrid[-0.003:0.001:21j, -0.004:0.001:26j, -0.013:0:66j].reshape(3, -1).T
    gradients = design.field.gradient(cloud)
    sizes = np.linalg.norm(gradients, axis=1)
    steepness = np.linalg.norm(design.field.hessian(cloud) @ gradients[..., None], axis=(1, 2))
    steepness /= sizes * np.linalg.norm(design.field.hessian(null), 2)
    for frequency in 44e6, 48e6, 51e6, 52e6, 60e6, 70e6:
        point = tw.OperatingPoint(design, "9Be+", 100, frequency, 40e-6)
        is_hot = point.q[0] * steepness > 0.53
        (lowest,) = point.electronvolts([sizes[is_hot].min() ** 2])
        assert point.usable_depth[0] == pytest.approx(lowest, rel=0.15)
