"""Grids that are small, rounded or finer than their mesh, against the polygons behind them."""

from functools import cache

import numpy as np
import pytest
import pyvista as pv
import shapely
from numpy.testing import assert_allclose

import trapwidgets as tw

NULL = np.array([0, 0, np.sqrt(35 * 140)])  # in µm
SITES = [tw.Site(NULL)]
DRIVE = "40Ca+", 80, 40e6, 1e-6
METAL = {"rf": shapely.box(-5000, 35, 5000, 140) | shapely.box(-5000, -140, 5000, -35)}
METAL["centre"] = shapely.box(-5000, -35, 5000, 35)
for index in range(-4, 5):
    METAL[f"N{index}"] = shapely.box(250 * index - 125, 140, 250 * index + 125, 900)
    METAL[f"S{index}"] = shapely.box(250 * index - 125, -900, 250 * index + 125, -140)
CONTROLS = list(METAL)[1:]
WELL = {"N-1": 0.3, "S-1": 0.3, "N0": -0.3, "S0": -0.3, "N1": 0.3, "S1": 0.3}
TILTED = WELL | {"N1": 0.2, "S1": 0.2}


@cache
def exact(name):
    return tw.evaluate(tw.FiniteArray(SITES), [METAL[name]]).field


def cube(half, count=11, centre=NULL):
    step = 2 * half / (count - 1)
    return pv.ImageData(dimensions=[count] * 3, spacing=[step] * 3, origin=centre - half)


def sampled(name, half, form="%.17g", centre=NULL):
    grid = cube(half, centre=centre)
    grid["V"] = np.char.mod(form, exact(name).potential(np.asarray(grid.points))).astype(float)
    return grid


def point_of(electrodes, sites=SITES, **options):
    design = tw.evaluate(
        tw.ElectrodeSet(sites, electrodes, distance=abs(sites[0].position[2]) or 1), "rf"
    )
    return tw.OperatingPoint(design, *DRIVE, images=False, **options)


def small_grids(half):
    return {name: sampled(name, half) for name in ["rf", *WELL]}


@pytest.mark.parametrize("half", [2, 5])
@pytest.mark.slow
def test_a_weak_axis_on_a_small_grid(half):
    wanted = point_of(METAL, static=WELL)
    point = point_of(small_grids(half), static=WELL)
    assert wanted.secular[0, 0] < wanted.secular[0, 1] / 15
    assert_allclose(point.secular, wanted.secular, rtol=1e-3)
    assert point.holds[0] and 0 < point.depth[0] < wanted.depth[0]
    assert "depth ≥" in repr(point)


def test_a_level_axis_stays_level_on_a_small_grid():
    point = point_of({name: sampled(name, 2) for name in ("rf", "centre")}, static={"centre": 0.01})
    assert "nothing holds the ion along (1, 0, 0)" in point.problems[0]


def test_a_well_beyond_the_grid_is_called_that():
    x = point_of(METAL, static=TILTED).positions[0, 0]
    point = point_of(small_grids(3), static=TILTED)
    (problem,) = point.problems
    assert x > 5 and "beyond the grid" in problem
    assert float(problem.split("at about (")[1].split(",")[0]) == pytest.approx(x, rel=0.05)


def test_a_grid_that_is_too_small_gives_no_verdict():
    point = point_of(small_grids(3), static=WELL, temperature=1)
    assert point_of(METAL, static=WELL, temperature=1).holds[0]
    assert "barrier is at least" in point.problems[0]
    assert "too small to tell" in repr(point) and "NOT" not in repr(point)


def test_a_null_beyond_the_grid():
    below = NULL - [0, 0, 10]
    point = point_of({"rf": sampled("rf", 4, centre=below)}, [tw.Site(below)])
    assert "beyond" in point.problems[0] and "beyond" in point.design.notes[0]


def test_ions_are_not_held_by_the_end_of_a_grid():
    assert np.ptp(tw.Crystal(point_of(METAL, static=WELL), 2).positions[:, 0]) > 8
    with pytest.raises(ValueError, match="2 ions reach beyond the grid"):
        tw.Crystal(point_of(small_grids(4), static=WELL), 2)


def errors_of(voltages, wanted):
    return np.linalg.norm(voltages - wanted, axis=-1) / np.linalg.norm(wanted, axis=-1)


@pytest.mark.parametrize(("form", "all_possible"), [("%.5e", True), ("%.4e", False)])
@pytest.mark.slow
def test_shims_know_their_errors(form, all_possible):
    wanted = tw.shims(point_of(METAL), CONTROLS)
    grids = {name: sampled(name, 25, form) for name in CONTROLS}
    rf = {"rf": sampled("rf", 25)}
    direct = tw.shims(point_of(rf), grids)
    named = tw.shims(point_of(rf | grids), CONTROLS)
    assert_allclose(direct.voltages, named.voltages, atol=1e-12, rtol=1e-6)
    assert_allclose(direct.uncertainty, named.uncertainty, rtol=1e-4)

    assert not wanted.uncertainty.any() and "±" not in repr(wanted) and "±" in repr(direct)
    assert direct.possible.any() and direct.possible.all() == all_possible
    errors = errors_of(direct.voltages, wanted.voltages)[direct.possible]
    assert_allclose(direct.uncertainty[direct.possible], errors, rtol=0.3)
    for term in np.array(direct.terms)[~direct.possible[0]].tolist():
        with pytest.raises(ValueError, match=f"'{term}' at site 0 are uncertain by"):
            direct.static(**{term: 1})


def test_noise_does_not_make_what_symmetry_forbids():
    random = np.random.default_rng(0)
    pairs = {"centre": sampled("centre", 25)}
    for index in range(-4, 5):
        pairs[str(index)] = sampled(f"N{index}", 25)
        pairs[str(index)]["V"] += sampled(f"S{index}", 25)["V"] + random.normal(0, 1e-9, 11**3)
    point = point_of({"rf": METAL["rf"]})
    shims = tw.shims(point, pairs)
    assert np.array(shims.terms)[~shims.possible[0]].tolist() == ["y", "xy", "yz"]
    assert tw.compensate(point, pairs, stray=(0, 0, 50)).cancelled
    with pytest.raises(ValueError, match="cannot cancel"):
        tw.compensate(point, pairs, stray=(0, 50, 0))


def test_a_compensation_knows_its_error():
    point = point_of({"rf": METAL["rf"]})
    asked = {"stray": (20, 0, 0), "curvature": np.zeros((3, 3))}

    def volts(result):
        return np.array(list(result.voltages.values()))

    wanted = volts(tw.compensate(point, {name: METAL[name] for name in CONTROLS}, **asked))
    result = tw.compensate(point, {name: sampled(name, 25, "%.5e") for name in CONTROLS}, **asked)
    assert result.uncertainty == pytest.approx(errors_of(volts(result), wanted), rel=0.3)
    with pytest.raises(ValueError, match="voltages uncertain by"):
        tw.compensate(point, {name: sampled(name, 25, "%.4e") for name in CONTROLS}, **asked)


def test_a_static_grid_is_judged_by_what_it_does_to_the_frequencies():
    far = tw.read_field(sampled("N4", 10, "%.4e"))
    assert np.linalg.norm(far.uncertainty(NULL)) > 0.1 * np.linalg.norm(exact("N4").hessian(NULL))
    wanted = point_of(METAL, static=WELL | {"N4": 0.1})
    point = point_of(METAL, static=[*WELL.items(), (far, 0.1)])
    assert_allclose(point.secular, wanted.secular, rtol=2e-3)
    with pytest.warns(UserWarning, match="frequency of site 0 is uncertain.*static electrode"):
        point_of(METAL, static=[(sampled(name, 3, "%.5e"), v) for name, v in WELL.items()])
    with pytest.raises(ValueError, match=r"frequencies of site 0 are uncertain.*static electrode"):
        point_of(METAL, static=[(sampled("centre", 3, "%.3e"), 1)])


def rounded_well(half):
    static = [(sampled(name, half, "%.5e"), volts) for name, volts in WELL.items()]
    with pytest.warns(UserWarning, match="static electrode"):
        return point_of({"rf": sampled("rf", half)}, static=static)


def test_a_soft_axis_is_as_wrong_as_the_point_says():
    wanted = point_of(METAL, static=WELL).secular[0, 0]
    point = rounded_well(1)
    missed = 1 - wanted / point.secular[0, 0]
    said = float(repr(point).split("is uncertain by ")[1].split(" %")[0]) / 100
    assert missed > 0.3 and said == pytest.approx(missed, rel=0.1)
    vague = rounded_well(1.5)
    assert "may not confine at all" in repr(vague) and point.holds.all()
    assert not vague.holds.any() and "cannot tell" in vague.problems[0]


@cache
def finite_elements(degree):
    """The rf potential and its gradient on a 2 µm grid, from 9 µm bricks of this degree."""
    grid = cube(30, 31)
    cells, within = np.divmod(np.asarray(grid.points) - NULL + [2.3, 4.1, 6.7], 9)
    knots = np.linspace(0, 9, degree + 1)
    shapes = [np.polynomial.Polynomial.fit(knots, row, degree) for row in np.eye(degree + 1)]
    potential = np.zeros(grid.n_points)
    gradient = np.zeros((grid.n_points, 3))
    for node in np.ndindex(*[degree + 1] * 3):
        value = exact("rf").potential(NULL - [2.3, 4.1, 6.7] + 9 * cells + knots[list(node)])
        factors = np.column_stack([shapes[n](x) for n, x in zip(node, within.T, strict=True)])
        potential += value * factors.prod(axis=1)
        for axis in range(3):
            slope = shapes[node[axis]].deriv()(within[:, axis])
            gradient[:, axis] += value * slope * np.delete(factors, axis, axis=1).prod(axis=1)
    return potential, gradient


def meshed(name, values):
    grid = cube(30, 31)
    grid[name] = values
    return grid


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("array", ["V", "E"])
@pytest.mark.slow
def test_a_mesh_is_named_and_smoothed(degree, array):
    potential, gradient = finite_elements(degree)
    grid = meshed(array, potential if array == "V" else -gradient)
    with pytest.raises(ValueError, match=r"solver's mesh.*smooth=\(0, 0, 70\)"):
        point_of({"rf": grid})
    hessian = exact("rf").hessian(NULL)
    for smooth in NULL, (NULL, 30):
        field = tw.read_field(grid, smooth=smooth)
        missed = np.linalg.norm(field.hessian(NULL) - hessian)
        assert missed < 2 * np.linalg.norm(field.uncertainty(NULL)) < 0.04 * np.linalg.norm(hessian)
        assert_allclose(point_of({"rf": field}).q, point_of(METAL).q, rtol=0.01)


def test_shims_name_the_mesh():
    potential, _ = finite_elements(1)
    point = point_of({"rf": METAL["rf"]})
    shims = tw.shims(point, {"rails": meshed("V", potential), "pad": METAL["N0"]})
    assert not shims.possible.all()
    assert "'rails', for one, is finer than the solver's mesh" in repr(shims)


def test_a_ball_within_few_cells_admits_its_error():
    potential, _ = finite_elements(1)
    field = tw.read_field(meshed("V", potential), smooth=(NULL, 6))
    missed = np.linalg.norm(field.hessian(NULL) - exact("rf").hessian(NULL))
    assert missed < 2 * np.linalg.norm(field.uncertainty(NULL))
    with pytest.raises(ValueError, match="two cells of the solver's mesh"):
        point_of({"rf": field})


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("power", [1, 2])
def test_smoothing_makes_no_potential_of_a_pseudopotential(degree, power):
    _, gradient = finite_elements(degree)
    with pytest.raises(ValueError, match="pseudopotential"):
        tw.read_field(meshed("V", np.linalg.norm(gradient, axis=1) ** power), smooth=NULL)


def test_a_smoothed_field_is_saved_with_its_error(tmp_path):
    potential, _ = finite_elements(1)
    design = point_of({"rf": tw.read_field(meshed("V", potential), smooth=NULL)}).design
    tw.save(design, tmp_path / "a.trap")
    assert_allclose(
        tw.load(tmp_path / "a.trap").field.uncertainty(NULL), design.field.uncertainty(NULL)
    )


@pytest.mark.parametrize(
    ("smooth", "cause"),
    [
        (30, "must be a place"),
        ((NULL, -1), "radius must be positive"),
        ((NULL, 1), "too few"),
        ((0, 0, 0), "outside the grid"),
        ((NULL, 20), "metal within the radius"),
    ],
)
def test_bad_smoothing(smooth, cause):
    grid = sampled("rf", 10)
    grid["V"][0] = np.nan
    with pytest.raises(ValueError, match=cause):
        tw.read_field(grid, smooth=smooth)
