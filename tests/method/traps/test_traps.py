"""Spurious nulls and depths."""

import csv
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import ndimage
from scipy.spatial.transform import Rotation

import trapwidgets as tw
from trapwidgets.method.curvature import softness
from trapwidgets.method.traps import nulls, wells

preset = tw.Lattice.preset


def table(name):
    with (Path(__file__).parents[2] / "reference" / name).open() as file:
        return list(csv.DictReader(file))


NULLS = {
    case: []
    for case in [
        ("square", 0.4),
        ("square", 0.5),
        ("triangular", 0.25),
        ("triangular", 0.5),
        ("honeycomb", 0.5),
        ("honeycomb", 1),
    ]
}
for row in table("spurious.csv"):
    NULLS.setdefault((row["lattice"], float(row["height"])), []).append(
        [float(row[key]) for key in ("u", "v", "z", "kappa")]
    )
DEPTHS = [row for row in table("lattices.csv") if row["depth"]]


def matched(design, expected):
    """The spurious traps in the order of the expected (u, v, z), with none left over."""
    traps = tw.find_spurious(design)
    assert len(traps) == len(expected)
    to_cell = np.linalg.inv(design.layout.vectors)
    for u, v, z, *_ in expected:
        (trap,) = (
            trap
            for trap in traps
            if np.abs((trap.position[:2] @ to_cell - (u, v) + 0.5) % 1 - 0.5).max() < 0.005
            and abs(trap.position[2] / z - 1) < 0.025
        )
        yield trap


def assert_is_saddle(field, point, step):
    """|∇Φ|² is stationary, and falls along exactly one direction."""

    def slope(at):
        return np.einsum("...ij,...j->...i", field.hessian(at), field.gradient(at))

    curvature = (slope(point + step * np.eye(3)) - slope(point - step * np.eye(3))) / (2 * step)
    assert np.linalg.norm(np.linalg.solve(curvature, slope(point))) < step
    assert (np.linalg.eigvalsh(curvature) < 0).sum() == 1


@pytest.mark.parametrize(("name", "height"), NULLS)
def test_reference_nulls(name, height):
    design, expected = tw.optimize(preset(name, height)), NULLS[name, height]
    traps = list(matched(design, expected))
    for trap, (*_, kappa) in zip(traps, expected, strict=True):
        assert trap.is_null
        assert_allclose(trap.kappa, kappa, rtol=0.05)
        assert np.linalg.norm(design.field.gradient(trap.position)) < 1e-7 * kappa


def test_bilayer():
    design = tw.optimize(preset("bilayer"))
    in_b = [
        (0.236, 0.624, 0.099),
        (0.492, 0.597, 0.397),
        (0.896, 0.645, 0.420),
        (0.528, 0.006, 0.553),
        (0.619, 0.809, 0.731),
    ]
    assert len(list(matched(design, in_b * np.array([1, 1, np.sqrt(2)])))) == 5
    assert_allclose([depth.eta for depth in tw.trap_depth(design)], [1.81e-6, 4.14e-8], rtol=0.03)


@pytest.mark.parametrize("row", DEPTHS, ids=lambda row: f"{row['lattice']}-{row['height']}")
def test_reference_depths(row):
    height = float(row["height"])
    design = tw.optimize(preset(row["lattice"], height))
    for depth in tw.trap_depth(design):
        assert_allclose(depth.eta, float(row["depth"]), rtol=0.03)
        assert_allclose(depth.saddle[2], float(row["saddle_height"]), rtol=0.01)
        assert_allclose(design.field.pseudopotential(depth.saddle) * height**2, depth.eta)


@pytest.mark.parametrize(
    ("shape", "resolution"),
    [((1.77,), 250), ((0.84, 1.47), 120), ((1.07, 2.42, 37), 100)],
    ids=["cluster of nulls", "narrow valley", "faint null above"],
)
@pytest.mark.slow
def test_depth_in_difficult_landscapes(shape, resolution):
    design = tw.optimize(preset("bilayer", *shape), resolution)
    for site, depth in zip(design.nulls, tw.trap_depth(design), strict=True):
        assert_is_saddle(design.field, depth.saddle, 1e-5)
        upward = design.field.pseudopotential(site + np.outer(np.linspace(0, 2, 200), [0, 0, 1]))
        assert 0 < depth.eta < upward.max() * site[2] ** 2


@pytest.mark.parametrize("layout", [preset("bilayer"), preset("honeycomb", 0.6, 0.4, 50)])
@pytest.mark.slow
def test_flood_stays_in_just_below_the_depth_and_escapes_above(layout):
    design, count = tw.optimize(layout, 100), 150
    us, zs = np.arange(count) / count, np.linspace(0.2, 1.8, count)
    levels = np.tile((design.field.on_grid(us, us, zs) ** 2).sum(axis=0), (1, 2, 2))
    site, depth = design.nulls[-1], tw.trap_depth(design)[-1]
    u, v = np.round(count * site[:2] @ np.linalg.inv(layout.cell)).astype(int)
    for factor, escapes in (0.85, False), (1.5, True):
        wet = ndimage.label(levels < factor * depth.eta / site[2] ** 2, np.ones((3, 3, 3)))[0]
        pool = wet[np.abs(zs - site[2]).argmin(), u, v]
        assert pool
        assert (pool in wet[-1]) == escapes


def test_barrier_to_the_nearest_trap():
    design = tw.optimize(preset("triangular", 0.75))
    (depth,), site = tw.trap_depth(design), design.nulls[0]
    assert_allclose(np.linalg.norm(depth.neighbour - site), 0.5, atol=0.01)
    assert_is_saddle(design.field, depth.barrier_saddle, 1e-5)
    straight = design.field.pseudopotential(np.linspace(site, depth.neighbour, 100))
    assert 0 < depth.barrier <= straight.max() * 0.75**2


def test_depth_above_long_rails():
    rails = [shapely.box(-500, -1, 500, -0.4142), shapely.box(-500, 1, 500, 2.4142)]
    design = tw.evaluate(tw.FiniteArray([tw.Site((0, 0, 1))]), rails)
    (depth,) = tw.trap_depth(design)
    assert_allclose(design.nulls[0, 1:], [0, 1], atol=1e-4)
    assert_allclose(depth.saddle[1:], [-0.125, 1.8], atol=1e-3)
    assert_allclose(depth.eta, 0.0036, atol=5e-5)


def test_cover_limits_the_depth():
    design = tw.optimize(preset("square", 0.3, cover=0.9), 100)
    x, y = np.mgrid[0:1:21j, 0:1:21j]
    lowest = design.field.pseudopotential(np.stack([x, y, 0 * x + 0.9], axis=-1)).min()
    assert_allclose(tw.trap_depth(design)[0].eta, lowest * 0.3**2, rtol=1e-6)


def test_null_that_a_constraint_makes_is_found():
    place = (0.4, 0.3, 2.2)
    constraints = [tw.Constraint(place, name, 0, 0) for name in "xyz"]
    design = tw.optimize(tw.FiniteArray([tw.Site((0, 0, 1))]), constraints=constraints)
    assert any(np.allclose(trap.position, place) for trap in tw.find_spurious(design))


@pytest.mark.parametrize(
    "analysis", [tw.find_spurious, tw.trap_depth, tw.OperatingPoint, tw.suppress_spurious]
)
def test_a_layout_is_not_a_design(analysis):
    with pytest.raises(ValueError, match="must come from optimize"):
        analysis(preset("square"))


def five_wires(layout, start, end):
    return tw.evaluate(layout, [shapely.box(start, y, end, y + 1) for y in (-1.5, 0.5)])


@pytest.mark.parametrize("length", [20, 200])
def test_the_valley_of_a_linear_trap_holds_no_minima(length):
    design = five_wires(tw.FiniteArray([tw.Site((0, 0, 0.866))]), -length, length)
    assert not tw.find_spurious(design, minima=True)


def test_a_line_of_nulls_has_no_barrier_along_it():
    design = five_wires(tw.Lattice([[2, 0], [0, 8]], [tw.Site((0, 0, 0.9))]), 0, 2)
    (depth,) = tw.trap_depth(design)
    assert depth.barrier < 1e-12 * depth.eta and not tw.find_spurious(design, minima=True)


@pytest.mark.parametrize(("height", "cover"), [(0.5, 3), (1.2, 100)])
def test_the_uniform_field_under_a_distant_cover_can_set_the_depth(height, cover):
    design = tw.optimize(preset("square", height, cover=cover), 100)
    (depth,) = tw.trap_depth(design)
    assert_allclose(depth.eta, (design.pattern.mean() / cover * height) ** 2, rtol=1e-3)
    assert depth.at_boundary and depth.saddle[2] == cover and depth.barrier <= 1.001 * depth.eta


def test_a_faint_null_on_the_way_out_does_not_hide_the_depth():
    first = [[-1, -0.06, 0.01], [-0.06, -2.48, 0.01], [0.01, 0.01, 3.48]]
    second = [[-1.85, -0.37, 0.45], [-0.37, -0.57, 1.67], [0.45, 1.67, 2.42]]
    sites = [tw.Site((0.37, 0, 0.26), first), tw.Site((0.22, 0.8, 0.31), second)]
    design = tw.optimize(tw.Lattice([[1, 0], [-0.6, 0.87]], sites))
    for depth in tw.trap_depth(design):
        assert_is_saddle(design.field, depth.saddle, 1e-5)
        assert 0.85e-4 < depth.eta < 1.3e-4  # from a flood on a grid


def test_the_barrier_to_a_spurious_neighbour_can_lead_through_infinity():
    (depth,) = tw.trap_depth(tw.optimize(preset("triangular", 0.1, 2, 45)))
    assert_allclose(depth.barrier, depth.eta)


def test_an_interrupt_does_not_spoil_the_next_search(monkeypatch):
    expected = tw.trap_depth(tw.optimize(preset("kagome", 0.5), 60))
    design, descend, calls = tw.optimize(preset("kagome", 0.5), 60), wells.descend, count()

    def interrupted(*arguments):
        if next(calls) == 1:
            raise KeyboardInterrupt
        return descend(*arguments)

    monkeypatch.setattr(wells, "descend", interrupted)
    with pytest.raises(KeyboardInterrupt):
        tw.trap_depth(design)
    assert_allclose([d.eta for d in tw.trap_depth(design)], [d.eta for d in expected])


def test_nulls_that_only_the_grain_makes_are_no_traps():
    region = shapely.Point(0, 0).buffer(250)
    design = tw.optimize(tw.FiniteArray.polygon(3, 40, 40, tilt=20, ratio=0.6, region=region))
    assert_allclose([trap.position for trap in tw.find_spurious(design)], [[0, 0, 50]], atol=0.2)


@pytest.mark.parametrize(("name", "height"), [("square", 0.3), ("triangular", 0.586)])
@pytest.mark.slow
def test_the_estimate_of_the_grain_against_the_polygons(name, height):
    design = tw.optimize(preset(name, height, ratio=1.5), 100)
    smooth = design.layout.field_of(shapely.union_all(design.electrodes))
    random = np.random.default_rng(0)
    points = random.uniform([0, 0, height / 4], [1, 1, 3 * height], (100, 3))
    axes = np.eye(3)[random.integers(3, size=100)]
    errors = np.abs(np.vecdot(smooth.gradient(points) - design.field.gradient(points), axes))
    estimates = design.workings.basis.grain(points, axes)
    assert 1 < (errors / estimates).max() < nulls._GRAIN_MARGIN / 2


@pytest.mark.slow
def test_a_soft_null_is_checked_on_polygons_only_if_the_grain_could_undo_it(monkeypatch):
    coarse = tw.optimize(preset("square", 0.236, ratio=0.9537), 60)
    of_polygons = tw.evaluate(coarse.layout, coarse.electrodes)
    assert nulls.survey(coarse).field is not coarse.field
    assert len(tw.find_spurious(coarse)) == len(tw.find_spurious(of_polygons))

    fine = tw.optimize(preset("square", 0.5, ratio=1.25))
    (expected,) = tw.find_spurious(tw.evaluate(fine.layout, fine.electrodes))
    monkeypatch.delattr(type(fine.workings.metal), "exact")
    (soft,) = tw.find_spurious(fine)
    assert softness(fine.field.hessian(soft.position)) < 0.1
    assert_allclose(soft.position[2], expected.position[2], atol=0.02)


@pytest.mark.slow
def test_a_faint_null_is_found_far_down_an_exponential_tail():
    design = tw.optimize(preset("square", 0.1572195859811089, 1.9615560147526365, 14.85))
    (faint,) = tw.find_spurious(design)
    assert faint.position[2] > 10 * 0.157 and faint.kappa < 1e-3 * design.kappa[0]


@pytest.mark.parametrize("height", [0.944, 0.946, 0.95, 0.96])
def test_all_three_nulls_close_around_a_round_one_are_found(height):
    """Each of the kagome cell's two triangles has one in its middle, and three around that."""
    assert len(tw.find_spurious(tw.optimize(preset("kagome", height)))) == 2 * (1 + 3)


@pytest.mark.parametrize("height", [2.5, 3])
@pytest.mark.slow
def test_a_high_lattice_has_the_nulls_of_its_polygons(height):
    assert len(tw.find_spurious(tw.optimize(tw.Lattice.preset("triangular", height)))) == 3


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_moving_turning_and_reordering_a_lattice_changes_nothing(seed):
    random = np.random.default_rng(seed)
    name = ["kagome", "honeycomb"][seed % 2]
    lattice = tw.Lattice.preset(name, random.uniform(0.4, 0.55), tilt=random.uniform(5, 25))
    count = len(lattice.sites)
    turn = Rotation.from_euler("z", random.uniform(0, 360), degrees=True).as_matrix()
    order = random.permutation(count)
    steps = np.pad(random.integers(-9, 10, (count, 2)) @ lattice.cell, ((0, 0), (0, 1)))
    sites = [
        tw.Site(turn @ (site.position + step), turn @ site.curvature @ turn.T)
        for site, step in zip(lattice.sites, steps, strict=True)
    ]
    changed = tw.Lattice(lattice.cell @ turn[:2, :2].T, [sites[index] for index in order])

    def figures(layout):
        point = tw.OperatingPoint(tw.optimize(layout, 120), "9Be+", 100, 178e6, 85e-6)
        exchange = tw.Crystal(point).exchange.max(axis=(1, 2, 3))
        return np.array([point.depth, point.usable_depth, point.barrier, exchange])

    assert_allclose(figures(changed), figures(lattice)[:, order], rtol=5e-3)
