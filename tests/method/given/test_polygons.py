"""Polished outlines, given polygons, and rings."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from shapely.affinity import translate

import trapwidgets as tw

preset = tw.Lattice.preset
ONE = tw.FiniteArray([tw.Site((0, 0, 1))])
LAYOUTS = {
    "square": preset("square", 0.2),
    "high": preset("triangular", 1),
    "highest": preset("honeycomb", 2),
    "kagome": preset("kagome", 0.5),
    "bilayer": preset("bilayer"),
    "tilted": preset("square", 0.4, 0.5, 30),
    "cover": preset("square", 0.3, cover=0.9),
    "reserved": preset("square", 0.3, reserved=shapely.box(-0.3, 0.2, 0.1, 0.35)),
    "left-handed in metres": tw.Lattice([[0, 4e-5], [5e-5, -1e-5]], [tw.Site((0, 1e-5, 2e-5))]),
    "finite": tw.FiniteArray.polygon(3, 2, 1, tilt=90),
    "finite and close": tw.FiniteArray.chain(4, 1, 1),
}


def ring(inner, outer):
    return shapely.Point(0, 0).buffer(outer, 64) - shapely.Point(0, 0).buffer(inner, 64)


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_outlines_make_the_traps(layout):
    design = tw.optimize(layout)
    assert all(polygon.is_valid for polygon in design.electrodes)
    made = tw.evaluate(layout, design.electrodes)
    shifts = np.linalg.norm(made.nulls - layout.positions, axis=1)
    assert (shifts < 1e-5 * layout.positions[:, 2]).all()
    assert_allclose(made.kappa, design.kappa, rtol=2e-3)
    assert_allclose(made.scale, design.scale, rtol=2e-3)


def test_coarse_patches_say_that_their_outlines_differ():
    with pytest.warns(UserWarning, match="κ differs"):
        assert tw.optimize(preset("square", 0.3), 14).electrodes


@pytest.mark.parametrize("layout", [preset("square", 0.3), ONE], ids=["lattice", "finite"])
def test_outlines_keep_the_constraints(layout):
    site, free = layout.positions[0], tw.optimize(layout)
    third, fifth = (free.field.derivative(site, name) for name in ("zzz", "xxzzz"))
    constraints = [
        tw.Constraint(site, "zzz", *sorted([-0.8 * third, 0.8 * third])),
        tw.Constraint(site, "xxzzz", 0.5 * fifth, 0.5 * fifth),
    ]
    design = tw.optimize(layout, constraints=constraints)
    assert design.gap < 1e-6
    assert design.kappa < free.kappa
    for field in design.field, tw.evaluate(layout, design.electrodes).field:
        assert abs(field.derivative(site, "zzz") / third) < 0.8 + 1e-5
        assert_allclose(field.derivative(site, "xxzzz"), 0.5 * fifth, rtol=1e-5)


@pytest.mark.parametrize("shift", [(0, 0), (5, -3), (5.03, -3)])
def test_polygons_across_cells_and_off_their_site(shift):
    design = tw.evaluate(preset("square", 0.2), translate(ring(0.1237, 0.395), *shift))
    assert_allclose(design.kappa, 0.2043, rtol=1e-3)
    assert_allclose(design.nulls, [[shift[0] % 1, 0, 0.2]], atol=2e-4)
    assert ("lies 0.03 away" in "".join(design.notes)) == (shift[0] == 5.03)
    assert_allclose(sum(part.area for part in design.electrodes), ring(0.1237, 0.395).area)
    assert design.gap is None


@pytest.mark.parametrize("layout", [preset("square", 0.2), ONE], ids=["lattice", "finite"])
@pytest.mark.parametrize("metal", [shapely.Point(0, 0).buffer(0.3), shapely.box(-1, -1, 2, 2)])
def test_site_without_a_null(layout, metal):
    design = tw.evaluate(layout, metal)
    point = tw.OperatingPoint(design, "9Be+", 50, 200e6, 100e-6)
    assert "Site 0 has no rf null" in design.notes[0]
    assert np.isnan([*design.kappa, *design.nulls[0], tw.trap_depth(design)[0].eta]).all()
    assert np.isnan([*point.secular[0], *point.mathieu[0], *point.depth]).all()
    assert not point.stable[0]


@pytest.mark.parametrize(("a", "b"), [(1, 1), (1.5, 0.5), (0.6, 3)])
def test_null_above_two_rails(a, b):
    rails = [shapely.box(-2000, y, 2000, y + b) for y in (a / 2, -a / 2 - b)]
    assert_allclose(
        tw.evaluate(ONE, rails).nulls[0, 1:], [0, np.sqrt(a * a + 2 * a * b) / 2], atol=1e-5
    )


@pytest.mark.parametrize(
    ("metal", "cause"),
    [
        ([], "empty"),
        (shapely.Point(0, 0), "polygons"),
        (shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), "cross itself"),
        (shapely.box(0, 0, 100, 100), "unit of length"),
    ],
)
def test_bad_polygons(metal, cause):
    with pytest.raises(ValueError, match=cause):
        tw.evaluate(preset("square"), metal)


@pytest.mark.parametrize("height", [1, 30e-6])
def test_isolated_ring(height):
    design = tw.isolated_ring(height)
    (depth,) = tw.trap_depth(design)
    assert_allclose(np.array(design.radii) / height, [0.678, 3.381], rtol=1e-3)
    assert_allclose(design.kappa, 0.2979, atol=5e-5)
    assert_allclose(depth.eta, 0.0196, atol=5e-5)
    assert_allclose(depth.saddle / height, [0, 0, 1.933], atol=1e-3)


@pytest.mark.parametrize(("height", "kappa"), [(0.2, 0.2043), (0.3, 0.1269), (0.5, 0.0388)])
def test_ring_lattices(height, kappa):
    design = tw.optimize_rings(preset("square", height))
    assert_allclose(design.kappa, kappa, rtol=3e-3)
    assert design.radii[0] < design.radii[1] < 0.5


@pytest.mark.parametrize("name", ["triangular", "honeycomb"])
def test_rings_come_close_to_the_optimum(name):
    lattice = preset(name, 0.2)
    assert 0.9 < tw.optimize_rings(lattice).kappa[0] / tw.optimize(lattice).kappa[0] < 1.003


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        (preset("honeycomb", 1.5), "no rings"),
        (preset("bilayer"), "axial"),
        (ONE, "needs a Lattice"),
    ],
)
def test_no_rings(layout, cause):
    with pytest.raises(ValueError, match=cause):
        tw.optimize_rings(layout)


def test_a_tiling_that_is_read_back_into_its_lattice_says_that_it_is_no_chip():
    lattice = tw.Lattice.preset("square", 0.3)
    ring = shapely.Point(0, 0).buffer(0.4) - shapely.Point(0, 0).buffer(0.12)
    tiles = [shapely.affinity.translate(ring, *shift) for shift in np.ndindex(3, 3)]
    assert "9 times" in tw.evaluate(lattice, tiles).notes[-1]
    assert not any("folded" in note for note in tw.evaluate(lattice, ring).notes)
