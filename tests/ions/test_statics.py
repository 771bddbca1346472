"""One ion under static voltages. The expected values are from tests/reference/README.md."""

import numpy as np
import pytest
import pyvista as pv
import shapely.affinity
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import constants, ndimage
from scipy.integrate import solve_ivp

import trapwidgets as tw
from trapwidgets.ions.mathieu import coupled_exponents

RING = shapely.Point(0, 0).buffer(101.43, 256) - shapely.Point(0, 0).buffer(20.34, 256)
SITE = tw.Site((0, 0, 30))


def on_ring(**options):
    return tw.OperatingPoint(
        tw.evaluate(tw.FiniteArray([SITE]), RING), "25Mg+", 50, 100e6, 1e-6, **options
    )


def biased(design, share):
    """With this share of the bias at which the radial confinement vanishes."""
    plain = tw.choose_drive(design, "9Be+", 100e-6)
    radial = design.field.hessian(design.nulls[0])[0, 0] / plain.unit**2
    mass = plain.mass * constants.atomic_mass
    limit = -mass * (2 * np.pi * plain.secular[0, 0]) ** 2 / (constants.e * radial)
    return plain, tw.OperatingPoint(
        design, plain.ion, plain.voltage, plain.frequency, plain.unit, bias=share * limit
    )


def test_a_bias_on_a_ring():
    point = on_ring(bias=-1.5)
    assert_allclose(point.positions, [[0, 0, 29.990]], atol=1e-3)
    assert_allclose(point.secular / 1e6, [[6.6398, 6.6398, 20.1937]], rtol=2e-5)
    assert_allclose(point.mathieu / 1e6, [[6.7059, 6.7059, 21.5464]], rtol=2e-5)


@pytest.mark.slow
def test_a_bias_is_a_voltage_on_the_rf_metal():
    named = tw.evaluate(tw.ElectrodeSet([SITE], {"rf": RING}), "rf")
    by_name = tw.OperatingPoint(named, "25Mg+", 50, 100e6, 1e-6, static=[("rf", -1.5)])
    for point in on_ring(static=[(RING, -1.5)]), by_name:
        assert_allclose(point.secular, on_ring(bias=-1.5).secular, rtol=1e-6)
        assert_allclose(point.depth, on_ring(bias=-1.5).depth, rtol=1e-6)
    assert on_ring(static=[(RING, 0)]).depth == on_ring().depth


@pytest.mark.parametrize(
    ("name", "height", "gains", "confining"),
    [
        ("square", 0.3, (2.00, 4.01, 7.21), (2, 2, 2)),
        ("square", 0.5, (1.95, 3.89, 7.01), (0, 0, 0)),
        ("triangular", 0.75, (1.94, 3.89, 7.00), (3, 3, 0)),
        ("kagome", 0.3, (2.31, 4.62, 8.32), (2, 0, 0)),
    ],
)
@pytest.mark.slow
def test_a_bias_on_a_lattice(name, height, gains, confining):
    design = tw.optimize(tw.Lattice.preset(name, height))
    for share, gain, count in zip((0.25, 0.5, 0.9), gains, confining, strict=True):
        plain, point = biased(design, share)
        assert_allclose(point.secular[:, 0], plain.secular[:, 0] * np.sqrt(1 - share), rtol=1e-6)
        assert_allclose(point.depth / plain.depth, gain, rtol=0.005)
        assert len(point.spurious) == count


def flooded(point, low, high, shape):
    """The depth in eV by a flood on a grid, to its top, bottom or, unless periodic, its sides."""
    nodes = np.stack(np.meshgrid(*map(np.linspace, low, high, shape), indexing="ij"), axis=-1)
    field, energy = point.design.field, point.drive.energy / constants.e

    def levels_at(r):
        statics = [(point.bias, field), *point.voltages]
        return energy * field.pseudopotential(r) + sum(v * f.potential(r) for v, f in statics)

    levels, own = levels_at(nodes), np.linalg.norm(nodes - point.positions[0], axis=-1).argmin()
    edge = np.ones(shape, bool)
    sideways = slice(1, -1) if point.design.layout.cell is None else slice(None)
    edge[sideways, sideways, 1:-1] = False
    below, above = levels.flat[own], levels.max()
    for _ in range(40):
        pools = ndimage.label(levels <= (middle := (below + above) / 2))[0]
        below, above = (
            (below, middle) if (pools[edge] == pools.flat[own]).any() else (middle, above)
        )
    return above - levels_at(point.positions[0])


@pytest.mark.parametrize("share", [-0.3, 0.1])
@pytest.mark.slow
def test_a_small_or_a_wrong_bias_has_the_depth_of_a_flood(share):
    point = biased(tw.optimize(tw.Lattice.preset("square", 0.5), 80), share)[1]
    assert_allclose(point.depth, flooded(point, (-1, -1, 0.2), (1, 1, 2.5), (25, 25, 150)), 0.03)


def test_the_way_out_may_lead_through_a_dimple():
    plain, point = biased(tw.optimize(tw.Lattice.preset("triangular", 0.75)), 0.1)
    assert_allclose(point.dimples.positions[:, :2], [[0, 0]], atol=0.01)
    assert_allclose(point.depth / plain.depth, 1.22, rtol=0.01)


def test_five_wires(five_wires):
    assert_allclose(five_wires.positions, [[0, 0, 81.267]], atol=1e-3)
    assert_allclose(five_wires.secular / 1e6, [[1.1390, 4.7490, 4.9599]], rtol=1e-4)
    flood = flooded(five_wires, (-450, -250, 20), (450, 250, 400), (61, 81, 96))
    assert_allclose(five_wires.depth, flood, rtol=0.03)
    assert five_wires.holds.all() and "micromotion" in repr(five_wires)


def test_the_well_along_a_line_is_found_from_a_distance(rails, sides, five_wires):
    design = tw.evaluate(tw.FiniteArray([tw.Site((110, 0, 80))]), rails.electrodes)
    point = tw.OperatingPoint(design, "40Ca+", 100, 40e6, 1e-6, static=sides)
    assert_allclose(point.positions, five_wires.positions, atol=1e-3)
    assert_allclose(point.depth, five_wires.depth, rtol=1e-4)
    assert "move site 0 to (0, 0, 81.27)" in repr(point)


def test_static_electrodes_as_grids_and_as_python(rails, sides, five_wires):
    class Own:
        def __init__(self, field):
            self.potential, self.gradient, self.hessian = (
                field.potential,
                field.gradient,
                field.hessian,
            )

    fields = [rails.layout.field_of(metal) for metal, _ in sides]
    grid = pv.ImageData(dimensions=(21,) * 3, spacing=(4,) * 3, origin=(-40, -40, 42))
    grid["potential"] = sum(
        v * f.potential(np.asarray(grid.points)) for f, (_, v) in zip(fields, sides, strict=True)
    )
    gridded = tw.OperatingPoint(rails, "40Ca+", 100, 40e6, 1e-6, static=[(grid, 1)])
    own = [(Own(field), volts) for field, (_, volts) in zip(fields, sides, strict=True)]
    coded = tw.OperatingPoint(rails, "40Ca+", 100, 40e6, 1e-6, static=own)
    for point in gridded, coded:
        assert_allclose(point.secular, five_wires.secular, rtol=1e-4)
    assert 0 < gridded.depth < five_wires.depth and "≥" in repr(gridded)
    assert_allclose(coded.depth, five_wires.depth, rtol=1e-3)


def test_exact_frequencies_are_those_of_the_motion_when_the_axes_differ():
    oval = shapely.box(-110, -70, 110, 70) - shapely.box(-25, -15, 25, 15)
    pads = [(shapely.box(110, 70, 300, 300), 30), (shapely.box(-300, 70, -110, 300), -30)]
    pads += [(shapely.affinity.rotate(pad, 180, (0, 0)), volts) for pad, volts in pads]
    design = tw.evaluate(tw.FiniteArray([SITE]), oval)
    point = tw.OperatingPoint(design, "25Mg+", 50, 100e6, 1e-6, static=pads, bias=-0.5)
    drive, field = point.drive, point.design.field

    def motion(turns, state):
        r = state[:3]
        slope = (50 * np.cos(2 * np.pi * turns) - 0.5) * field.gradient(r)
        slope += sum(volts * static.gradient(r) for volts, static in point.voltages)
        return [*state[3:], *(-drive.charge / drive.mass / (100e6 * 1e-6) ** 2 * slope)]

    def after_a_turn(state):
        return solve_ivp(motion, (0, 1), state, "DOP853", rtol=1e-10, atol=1e-10).y[:, -1]

    orbit = np.append(point.positions[0], np.zeros(3))
    steps = 1e-3 * np.eye(6)
    turn = np.array([after_a_turn(orbit + s) - after_a_turn(orbit - s) for s in steps]).T / 2e-3
    exact = np.sort(np.angle(np.linalg.eigvals(turn)))[3:] / (2 * np.pi) * 100e6
    assert abs(point.axes[0, 0, :2]).min() > 0.01
    assert_allclose(point.mathieu[0], exact, rtol=1e-5)


@given(st.integers(0, 10_000))
def test_coupled_exponents_are_the_eigenvalues_of_one_period(seed):
    a, q = np.random.default_rng(seed).normal(size=(2, 3, 3)) * [[[0.01]], [[0.2]]]
    a, q = (m + m.T - 2 / 3 * np.trace(m) * np.eye(3) for m in (a, q))

    def motion(tau, state):
        x, v = state.reshape(2, 3, 6)
        return np.ravel([v, (2 * q * np.cos(2 * tau) - a) @ x])

    turn = solve_ivp(motion, (0, np.pi), np.eye(6).ravel(), rtol=1e-10, atol=1e-12).y[:, -1]
    values, (beta,) = np.linalg.eigvals(turn.reshape(6, 6)), coupled_exponents(a[None], q[None])
    bounded = np.sort(np.angle(values[np.abs(np.abs(values) - 1) < 1e-6])) / np.pi
    assert_allclose(beta[~np.isnan(beta)], bounded[bounded > 0], atol=1e-6)


PAD = shapely.box(110, 0, 200, 50)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bias": np.nan}, "bias must be finite"),
        ({"static": [(PAD, np.inf)]}, "voltage of 'static 0' must be finite"),
        ({"static": [("dc 3", 1)]}, "unknown electrode 'dc 3'"),
        ({"static": [("nowhere.vtk", 1)]}, "nowhere.vtk"),
        ({"static": [(PAD, 1), (PAD.buffer(5), 2)]}, "'static 0' and 'static 1' overlap"),
        ({"static": [PAD]}, r"list of \(electrode, volts\)"),
        ({"static": 3}, r"list of \(electrode, volts\)"),
        ({"static": [(3, PAD)]}, "must be made of real numbers"),
        ({"static": [(tw.optimize(tw.Lattice.preset("square"), 30).field, 1)]}, "does not repeat"),
        ({"temperature": -1}, "temperature must be positive"),
    ],
)
def test_bad_static_voltages(options, cause):
    with pytest.raises(ValueError, match=cause):
        on_ring(**options)


def test_voltages_on_one_electrode_add_up():
    pad = shapely.box(4, -2, 8, 2)
    layout = tw.FiniteArray([tw.Site((0, 0, 1))], reserved={"pad": pad}, unit=100e-6)
    design = tw.optimize(layout, 60)
    twice = [("pad", 1), ("pad", 2), (shapely.reverse(pad), -0.5)]
    places = [
        tw.OperatingPoint(design, "9Be+", 50, 200e6, static=s).positions
        for s in (twice, [("pad", 2.5)])
    ]
    assert_allclose(*places, rtol=1e-12)
    assert np.abs(places[0] - design.nulls).max() > 1e-3


def test_a_site_on_top_of_a_hill_is_not_served_by_the_well_beside_it(rails, sides):
    point = tw.OperatingPoint(rails, "40Ca+", 100, 40e6, 1e-6, static=[(a, -v) for a, v in sides])
    assert not point.holds.any() and "push the ion away along (1, 0, 0)" in point.problems[0]
    assert_allclose(np.abs(point.spurious.positions[:, 0]).min(), 250, atol=100)
