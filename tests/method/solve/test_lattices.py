"""The optimum on lattices: reference values, an independent solver, and invariances."""

import csv
import pickle
from pathlib import Path

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.spatial.transform import Rotation

import trapwidgets as tw

with (Path(__file__).parents[2] / "reference" / "lattices.csv").open() as table:
    ROWS = list(csv.DictReader(table))

preset = tw.Lattice.preset


def assert_makes_its_traps(design):
    layout = design.layout
    for site in layout.sites:
        wanted = design.scale * site.curvature
        size = np.abs(wanted).max()
        assert_allclose(design.field.hessian(site.position), wanted, atol=1e-5 * size)
        assert np.abs(design.field.gradient(site.position)).max() < 1e-5 * size * site.position[2]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['lattice']}-{row['height']}")
def test_reference_kappa(row):
    design = tw.optimize(preset(row["lattice"], float(row["height"])), 250)
    assert_allclose(design.kappa, float(row["kappa"]), rtol=3e-3)
    assert design.gap < 1e-6
    assert 0 <= design.pattern.min() <= design.pattern.max() <= 1
    assert np.count_nonzero(design.pattern % 1) <= 8 * len(design.kappa)


@pytest.mark.parametrize(
    ("ratio", "tilt", "kappa"),
    [(0.5, 0, 0.07087), (0.25, 0, 0.06287), (1, 30, 0.0669), (1, 90, 0.11684)],
)
def test_other_shapes(ratio, tilt, kappa):
    design = tw.optimize(preset("square", 0.4, ratio, tilt))
    assert_allclose(design.kappa, kappa, rtol=3e-3)
    assert_makes_its_traps(design)


def test_bilayer():
    design = tw.optimize(preset("bilayer"))
    assert_allclose(design.kappa, [6.414e-4, 6.101e-3], rtol=3e-3)
    assert_makes_its_traps(design)


@pytest.mark.parametrize(
    ("name", "height", "same", "flipped"),
    [
        ("honeycomb", 0.3, 0.17062, 0.19054),
        ("honeycomb", 0.5, 0.09292, 0.0823),
        ("kagome", 0.3, 0.14969, 0.18105),
    ],
)
def test_signs(name, height, same, flipped):
    lattice = preset(name, height)
    *others, last = lattice.sites
    mixed = tw.Lattice(lattice.vectors, [*others, tw.Site(last.position, -last.curvature)])
    assert_allclose(tw.optimize(mixed).kappa, flipped, rtol=3e-3)
    best = tw.optimize(lattice, signs="best")
    assert_allclose(best.kappa, max(same, flipped), rtol=3e-3)
    assert_makes_its_traps(best)


def plain_rows(point, names, n):
    """Rows for n×n patches of the unit square, from the Fourier series written out."""
    kx, ky = 2 * np.pi * np.mgrid[-16:17, -16:17].reshape(2, -1)
    k, (u, v) = np.hypot(kx, ky), (np.mgrid[:n, :n].reshape(2, -1) + 0.5) / n
    patch = np.sinc(kx / (2 * np.pi * n)) * np.sinc(ky / (2 * np.pi * n)) / n**2
    waves = np.exp(1j * (np.outer(point[0] - u, kx) + np.outer(point[1] - v, ky)) - k * point[2])
    factors = {"x": 1j * kx, "y": 1j * ky, "z": -k}
    return np.array(
        [(waves @ (patch * np.prod([factors[c] for c in name], 0))).real for name in names]
    )


@pytest.mark.parametrize(
    ("name", "lower", "upper"),
    [("z", None, 99), ("z", 0.1, None), ("xxz", 0, 0), ("zzzz", -5, 5), ("xyzzz", 40, 40)],
)
def test_same_optimum_as_the_whole_program_in_plain_highs(name, lower, upper):
    n, where = 30, (0.5, 0.3, 0.45)
    site = tw.Site((0.1, 0.2, 0.35), [[-0.5, 0.2, 0.3], [0.2, -1, -0.1], [0.3, -0.1, 1.5]])
    rows = plain_rows(site.position, ["x", "y", "z", "xx", "xy", "xz", "yy", "yz"], n)
    demand = np.array([0, 0, 0, -0.5, 0.2, 0.3, -1, -0.1])
    extra = np.append(plain_rows(where, [name], n), 0)
    limits = [(s * extra, s * b) for s, b in ((-1, lower), (1, upper)) if b is not None]
    results = [
        linprog(
            np.append(np.zeros(n * n), -1),
            *zip(*limits, strict=True),
            np.column_stack([rows, -sign * demand]),
            np.zeros(8),
            [(0, 1)] * n * n + [(0, None)],
        )
        for sign in (1, -1)
    ]
    constraint = tw.Constraint(where, name, lower, upper)
    design = tw.optimize(tw.Lattice(np.eye(2), [site]), n, constraints=[constraint])
    assert_allclose(abs(design.scale), max(-r.fun for r in results if r.success), rtol=1e-6)
    assert_allclose(rows @ design.pattern.ravel(), design.scale * demand, atol=1e-8)


@pytest.mark.parametrize("unit", [40e-6, 1e3])
@pytest.mark.parametrize("name", ["triangular", "bilayer"])
@pytest.mark.slow
def test_unit_of_length_does_not_matter(name, unit):
    lattice = preset(name, 0.75)
    sites = [tw.Site(unit * site.position, 7e6 * site.curvature) for site in lattice.sites]
    one, other = (
        tw.optimize(lattice, 100),
        tw.optimize(tw.Lattice(unit * lattice.vectors, sites), 100),
    )
    assert_allclose(other.kappa, one.kappa, rtol=1e-6)
    assert_allclose(other.scale * 7e6 * unit**2, one.scale, rtol=1e-6)
    assert len(tw.find_spurious(other)) == len(tw.find_spurious(one))
    assert_allclose(tw.trap_depth(other)[0].eta, tw.trap_depth(one)[0].eta, rtol=1e-4)


@pytest.mark.parametrize("patches", ["parallelogram", "triangle"])
@pytest.mark.parametrize(
    "change",
    [[[0, 1], [1, 0]], [[1, 0], [-1, 1]], [[-1, 0], [1, 1]], [[1, 0], [40, 1]], [[5, 3], [3, 2]]],
)
def test_choice_of_cell_does_not_matter(change, patches):
    lattice = preset("triangular", 0.75)
    design = tw.optimize(tw.Lattice(change @ lattice.vectors, lattice.sites), (200, 240), patches)
    assert design.pattern.shape == ((200, 240, 2) if patches == "triangle" else (200, 240))
    assert_allclose(design.kappa, 0.0020153, rtol=3e-3)
    assert len(tw.find_spurious(design)) == 3
    assert_allclose(tw.trap_depth(design)[0].eta, 2.551e-8, rtol=0.03)


def test_supercell_is_no_better():
    sites = [tw.Site((x, 0, 0.4)) for x in (0, 1)]
    double = tw.optimize(tw.Lattice([[2, 0], [0, 1]], sites), (120, 60))
    assert_allclose(double.kappa, tw.optimize(preset("square", 0.4), 60).kappa[0], rtol=1e-6)


@given(st.floats(0.2, 1.5), st.floats(0.2, 3), st.floats(0, 90), st.floats(0, 360))
def test_turning_and_moving_the_lattice_does_not_matter(height, ratio, tilt, angle):
    lattice = preset("triangular", height, ratio, tilt)
    turn = Rotation.from_euler("z", angle, degrees=True).as_matrix()
    site = tw.Site(turn @ (3.1, 0, height), turn @ lattice.sites[0].curvature @ turn.T)
    moved = tw.optimize(tw.Lattice(lattice.vectors @ turn[:2, :2].T, [site]), 40)
    assert_makes_its_traps(moved)
    assert_allclose(moved.kappa, tw.optimize(lattice, 40).kappa, rtol=1e-6)


def test_triangles_are_the_default_on_hexagonal_cells():
    assert tw.optimize(preset("honeycomb"), 30).pattern.shape == (30, 30, 2)
    assert tw.optimize(preset("square"), 30).pattern.shape == (30, 30)


def test_distant_cover_changes_nothing_but_the_mean_field():
    far = tw.optimize(preset("square", 0.3, cover=1e5), 60)
    assert_allclose(far.kappa, tw.optimize(preset("square", 0.3), 60).kappa, rtol=1e-4)


def test_pickling_after_analyses():
    design = tw.optimize(preset("square", 0.3, reserved=shapely.box(0.4, 0.4, 0.6, 0.6)), 120)
    eta, electrodes = tw.trap_depth(design)[0].eta, design.electrodes
    copy = pickle.loads(pickle.dumps(design))
    assert copy.layout.sites == design.layout.sites
    assert dict(copy.layout.reserved) == dict(design.layout.reserved)
    assert copy.electrodes == electrodes
    assert_allclose(tw.trap_depth(copy)[0].eta, eta, rtol=1e-9)


SITE = (0, 0, 0.5)
BAD = {
    "too coarse for a height": {"resolution": 4},
    "beyond the limit of 4,000,000 patches": {"resolution": 3000},
    "resolution must be a whole number,": {"resolution": 100.5},
    "or a pair": {"resolution": (50, 50, 50)},
    "'parallelogram', 'triangle'": {"patches": "hexagon"},
    "'given', 'best'": {"signs": "any"},
    "list of Constraint": {"constraints": ["z"]},
    "constraint 0 must be at a height": {"constraints": [tw.Constraint((0, 0, 0), "z", 0)]},
    "constraints are infeasible": {"constraints": [tw.Constraint(SITE, "", 1.1)]},
    "infeasible: no electrode": {"constraints": [tw.Constraint(SITE, "z", 0.1)]},
    "only with C = 0": {"constraints": [tw.Constraint(SITE, "zz", 0, 0)]},
    "reserved metal leaves no solution": {"reserved": shapely.box(0, 0, 1, 1)},
    "no solution: only C = 0": {"reserved": shapely.box(0, 0, 1, 1) - shapely.box(0, 0, 0.1, 0.1)},
    "layout must be": {"layout": "square"},
    "half the cover's height": {"layout": preset("square", 0.5, cover=0.9)},
    "its limit of 10": {"layout": tw.FiniteArray.chain(11, 2, 1), "signs": "best"},
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_demands(cause):
    with pytest.raises(ValueError, match=cause):
        tw.optimize(**{"layout": preset("square", 0.5), "resolution": 40} | BAD[cause])
