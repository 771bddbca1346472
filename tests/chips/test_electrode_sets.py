"""The user's own electrodes: formulas, grids, files and polygons."""

import pickle
from itertools import pairwise
from math import factorial

import numpy as np
import pytest
import pyvista as pv
import shapely
from numpy.polynomial import Legendre
from numpy.polynomial.polynomial import polyder, polyval2d
from numpy.testing import assert_allclose

import trapwidgets as tw

ORIGIN = (0, 0, 0)
UP = np.array([0, 0, 1.0])
BEST = 10 / (3 * np.sqrt(3))
# Thin bands in cos θ, with two cuts where P₂ changes sign.
CUTS = np.sort([*np.linspace(-1, 1, 11), -(3**-0.5), 3**-0.5])


class Band:
    """The potential inside a sphere with one band at 1, as a polynomial in ρ² and z."""

    def __init__(self, low, high, centre, radius):
        self.centre, self.radius, self.terms = np.array(centre), radius, np.zeros((4, 7))
        for n in range(7):
            integral = Legendre.basis(n).integ()
            amplitude = (n + 0.5) * (integral(high) - integral(low)) * factorial(n)
            for k in range(n // 2 + 1):
                weight = (-0.25) ** k / (factorial(k) ** 2 * factorial(n - 2 * k))
                self.terms[k, n - 2 * k] += amplitude * weight

    def _part(self, r, across, up):
        x, y, z = ((r - self.centre) / self.radius).T
        return polyval2d(x * x + y * y, z, polyder(polyder(self.terms, across), up, axis=1))

    def _chain(self, r):
        return 2 * (r - self.centre) / self.radius * [1, 1, 0]

    def potential(self, r):
        return self._part(r, 0, 0)

    def gradient(self, r):
        sideways = self._part(r, 1, 0)[:, None] * self._chain(r)
        return (sideways + np.outer(self._part(r, 0, 1), UP)) / self.radius

    def hessian(self, r):
        u = self._chain(r)[:, :, None]
        shapes = {
            (2, 0): u * u.mT,
            (1, 0): np.diag([2, 2, 0]),
            (1, 1): u * UP + (u * UP).mT,
            (0, 2): np.outer(UP, UP),
        }
        return sum(self._part(r, *k)[:, None, None] * s for k, s in shapes.items()) / self.radius**2


def tabulated(potential, centre=ORIGIN, side=1, count=17):
    corner = np.array(centre) - side / 2
    grid = pv.ImageData(dimensions=[count] * 3, spacing=[side / (count - 1)] * 3, origin=corner)
    grid["potential"] = potential(np.array(grid.points))
    return grid


def sphere(form, centre=ORIGIN, radius=1):
    bands = {f"band {i}": Band(*cut, centre, radius) for i, cut in enumerate(pairwise(CUTS))}
    if form == "formulas":
        return bands
    return {name: tabulated(band.potential, centre, radius) for name, band in bands.items()}


def rings(height=1, radii=(0, 0.4, 0.678, 2, 3.381, 5)):
    discs = [shapely.Point(0, 0).buffer(height * radius, quad_segs=48) for radius in radii]
    return {f"ring {i}": outer - inner for i, (inner, outer) in enumerate(pairwise(discs))}


forms = pytest.mark.parametrize("form", ["formulas", "grids"])


@forms
@pytest.mark.parametrize("centre", [ORIGIN, (0, 0, 1)])
def test_sphere_is_rf_where_p2_is_positive(form, centre):
    design = tw.optimize(tw.ElectrodeSet([tw.Site(centre)], sphere(form, centre), distance=1))
    positive = np.abs(CUTS[1:] + CUTS[:-1]) / 2 > 3**-0.5
    assert design.rf == tuple(f"band {i}" for i in np.flatnonzero(positive))
    assert not design.unrailed
    assert design.gap < 1e-6
    assert_allclose(design.field.hessian(centre), BEST / 2 * np.diag([-1, -1, 2]), atol=2e-5)
    assert_allclose(design.kappa, BEST / 4 ** (1 / 3), rtol=1e-5)


@forms
@pytest.mark.parametrize(("centre", "radius"), [(ORIGIN, 1e-4), (ORIGIN, 500), ((3, 0, 50), 1)])
@pytest.mark.slow
def test_sphere_does_not_depend_on_unit_or_place(form, centre, radius):
    def figures(centre, radius):
        layout = tw.ElectrodeSet([tw.Site(centre)], sphere(form, centre, radius), distance=radius)
        design = tw.optimize(layout, constraints=[tw.Constraint(centre, "zzzz", 0, 0)])
        assert abs(design.field.derivative(centre, "zzzz")) * radius**4 < 1e-6
        point = tw.OperatingPoint(design, "9Be+", 50, 200e6, unit=1e-4 / radius)
        return [*design.kappa, *point.secular[0], *point.depth]

    assert_allclose(figures(centre, radius), figures(ORIGIN, 1), rtol=1e-5)


@forms
def test_depth_in_a_box_is_its_lowest_wall(form):
    bounds = [[-0.3] * 3, [0.3] * 3]
    design = tw.optimize(
        tw.ElectrodeSet([tw.Site(ORIGIN)], sphere(form), bounds=bounds, distance=1)
    )
    wall = np.stack(np.meshgrid(0.3, *[np.linspace(-0.3, 0.3, 41)] * 2), axis=-1)
    (depth,) = tw.trap_depth(design)
    assert depth.at_boundary
    assert_allclose(depth.eta, design.field.pseudopotential(wall).min(), rtol=1e-6)
    assert tw.find_spurious(design) == []


@forms
def test_unrailed_electrodes_are_listed_with_their_rounding(form):
    site = (0, 0, 0.13)
    layout = tw.ElectrodeSet([tw.Site(site)], sphere(form), distance=1)
    design = tw.optimize(layout)
    (name,) = design.unrailed
    assert_allclose(design.field.gradient(site), 0, atol=1e-10)
    shift = np.linalg.norm(tw.evaluate(layout, design.rf).nulls - site)
    assert shift > 1e-3
    assert name in design.notes[0]
    assert f"moves the nulls by up to {shift:.2g}" in design.notes[0]


@forms
def test_two_sites_on_an_axis_need_opposite_signs(form):
    """∂Φ/∂z has opposite slopes at two neighbouring zeros; equal signs force a third between."""
    layout = tw.ElectrodeSet([tw.Site(-0.15 * UP), tw.Site(0.15 * UP)], sphere(form), distance=1)
    given, best = tw.optimize(layout), tw.optimize(layout, signs="best")
    assert best.kappa[0] > 2 * given.kappa[0]
    assert_allclose(best.layout.sites[0].curvature, -best.layout.sites[1].curvature)
    assert min(np.linalg.norm(trap.position) for trap in tw.find_spurious(given)) < 0.05


@pytest.mark.parametrize("suffix", [".vti", ".vtk", ".vtr", ".vts", ".vtu"])
@pytest.mark.slow
def test_files_give_what_their_grids_give(tmp_path, suffix):
    grids = {
        "caps": tabulated(lambda r: r**2 @ [-1, -1, 2]),
        "bias": tabulated(lambda r: r[:, 2]),
    }
    casts = {".vtr": "rectilinear", ".vts": "structured", ".vtu": "unstructured"}
    paths = {name: tmp_path / (name + suffix) for name in grids}
    for name, grid in grids.items():
        cast = getattr(grid, f"cast_to_{casts[suffix]}_grid")() if suffix in casts else grid
        cast.save(paths[name])
    design = tw.optimize(tw.ElectrodeSet([tw.Site(ORIGIN)], paths, distance=1))
    assert design.rf == ("caps",)
    assert_allclose(design.field.hessian((0.1, 0.2, 0.3)), np.diag([-2, -2, 4]), atol=1e-8)


def test_pure_quadrupole_on_an_uneven_grid():
    grid = pv.RectilinearGrid(np.linspace(-1, 1, 9) ** 3, np.linspace(-2, 1, 8), np.arange(-3.0, 4))
    grid["V"] = np.array(grid.points) ** 2 @ [-1, -1, 2]
    design = tw.optimize(tw.ElectrodeSet([tw.Site(ORIGIN)], {"rf": grid}, distance=1))
    assert_allclose(design.scale, 2)
    assert_allclose(tw.trap_depth(design)[0].eta, 4)


@pytest.mark.parametrize(("height", "distance"), [(1, None), (40e-6, None), (40e-6, 1), (100, 1)])
def test_polygons_make_the_ring(height, distance):
    layout = tw.ElectrodeSet([tw.Site(height * UP)], rings(height), distance=distance)
    design, factor = tw.optimize(layout), ((distance or height) / height) ** 2
    assert design.rf == ("ring 2", "ring 3")
    assert_allclose(design.kappa, 0.2979 * factor, rtol=1e-3)
    assert_allclose(tw.evaluate(layout, design.rf).nulls[0] / height, UP, atol=1e-3)
    assert_allclose(tw.trap_depth(design)[0].eta, 0.0196 * factor, rtol=5e-3)
    with pytest.warns(UserWarning, match="rounded"):
        assert len(design.electrodes) == 1


def test_polygons_fields_and_grids_mix():
    site, polygons = tw.Site(UP), rings()
    mixed = dict(polygons)
    for name in "ring 2", "ring 3":
        mixed[name] = tw.evaluate(tw.FiniteArray([site]), polygons[name]).field
    mixed["ring 3"] = tabulated(mixed["ring 3"].potential, UP)
    designs = [tw.optimize(tw.ElectrodeSet([site], each)) for each in (polygons, mixed)]
    assert_allclose(designs[1].kappa, designs[0].kappa, rtol=1e-4)


def test_spurious_null_among_grids_is_found_and_suppressed():
    """On the axis the main electrode gives ∂Φ/∂z = 4z + 12z², which also vanishes at −1/3."""
    grids = {
        "main": tabulated(lambda r: r**2 @ [-1, -1, 2] + 2 * r[:, 2] * (r**2 @ [-3, -3, 2])),
        "trim": tabulated(lambda r: r**2 @ [0.1, 0.1, -0.2] - r[:, 2] * (r**2 @ [-3, -3, 2])),
    }
    design = tw.optimize(tw.ElectrodeSet([tw.Site(ORIGIN)], grids, distance=1))
    (trap,) = tw.find_spurious(design)
    assert_allclose(trap.position, -UP / 3, atol=1e-9)
    clean = tw.suppress_spurious(design)
    assert tw.find_spurious(clean) == []
    assert list(clean.unrailed) == ["trim"]
    assert 0 < clean.suppression.cost < 0.1


@pytest.mark.parametrize("form", ["polygons", "grids"])
def test_designs_survive_pickling(form):
    electrodes = rings() if form == "polygons" else sphere(form, UP)
    design = tw.optimize(tw.ElectrodeSet([tw.Site(UP)], electrodes, distance=1))
    eta = tw.trap_depth(design)[0].eta
    copy = pickle.loads(pickle.dumps(design))
    assert (copy.rf, tw.trap_depth(copy)[0].eta) == (design.rf, eta)


def test_images_need_a_plane():
    layout = tw.ElectrodeSet(
        [tw.Site(-0.1 * UP), tw.Site(0.1 * UP)], sphere("formulas"), distance=1
    )
    assert_allclose(tw.coulomb_forces(layout, images=False), [-25 * UP, 25 * UP])
    with pytest.raises(ValueError, match="images=False"):
        tw.coulomb_forces(layout)


def height(r):
    return r[:, 2]


def ripple(r):
    return np.sin(14 * r[:, 0] + 1) * np.exp(14 * r[:, 2])


BAD = {
    "at least one electrode": lambda: {},
    "'a' and 'b' overlap": lambda: {"a": shapely.box(0, 0, 2, 2), "b": shapely.box(1, 1, 3, 3)},
    "must be a shapely polygon": lambda: {"a": 3},
    "outside the grid of 'a'": lambda: {"a": tabulated(height)},
    "too coarse for curvatures": lambda: {"a": tabulated(height, UP, count=4)},
    "too coarse or too noisy": lambda: {"a": tabulated(ripple, UP, count=7)},
    "there is no file": lambda: {"a": "missing.vti"},
    "one array of point data": lambda: {"a": pv.ImageData(dimensions=(8, 8, 8))},
    "do not form a grid": lambda: {
        "a": tabulated(height, UP).cast_to_structured_grid().rotate_z(9)
    },
    "only NaN": lambda: {"a": tabulated(lambda r: np.nan * height(r), UP)},
    "add or split electrodes": lambda: {"a": shapely.box(-1, -1, 1, 1)},
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_electrodes(cause):
    with pytest.raises(ValueError, match=cause):
        tw.optimize(tw.ElectrodeSet([tw.Site(UP)], BAD[cause](), distance=1))


def squares(side=9, size=0.7):
    corners = size * (np.array(list(np.ndindex(side, side))) - side / 2)
    return {f"{x:.2f} {y:.2f}": shapely.box(x, y, x + size, y + size) for x, y in corners}


def test_polygons_under_a_cover(tmp_path):
    sites = [tw.Site((0, 0, 1))]
    layout = tw.ElectrodeSet(sites, squares(), cover=5)
    design, rf = tw.optimize(layout), list(squares())[::2]
    assert design.field.potential([(0, 0, 5), (1, 2, 5)]) == pytest.approx(0, abs=1e-9)
    assert design.field.gradient((0, 0, 1)) == pytest.approx(0, abs=1e-9)
    drawn = tw.evaluate(tw.FiniteArray(sites, cover=5), [squares()[name] for name in rf]).field
    assert tw.evaluate(layout, rf).field.hessian((1, 0, 2)) == pytest.approx(
        drawn.hessian((1, 0, 2)), abs=1e-10
    )
    tw.save(design, tmp_path / "a.trap")
    loaded = tw.load(tmp_path / "a.trap")
    assert loaded.layout.cover == 5
    assert loaded.field.potential((0, 1, 3)) == pytest.approx(design.field.potential((0, 1, 3)))


def test_a_cover_needs_polygons_and_room():
    sites, field = [tw.Site((0, 0, 1))], tw.isolated_ring().field
    with pytest.raises(ValueError, match="only if all electrodes are polygons, and 'ring'"):
        tw.ElectrodeSet(sites, squares() | {"ring": field}, cover=5)
    with pytest.raises(ValueError, match="below the cover"):
        tw.ElectrodeSet(sites, squares(), cover=0.5)


def test_without_a_plane_the_distance_is_asked_for():
    with pytest.raises(ValueError, match="Give it as distance="):
        tw.ElectrodeSet([tw.Site(UP)], sphere("formulas", UP))
