"""Control electrodes, and the voltages that cancel the Coulomb forces."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import constants
from scipy.optimize import linprog, minimize

import trapwidgets as tw

LAYOUTS = {
    "finite": tw.FiniteArray.polygon(3, 2, 1, unit=100e-6),
    "lattice": tw.Lattice.preset("bilayer", unit=100e-6),
}


@pytest.fixture(scope="module", params=LAYOUTS)
def point(request):
    frequency = {"finite": 120e6, "lattice": 20e6}[request.param]
    return tw.OperatingPoint(tw.optimize(LAYOUTS[request.param]), "9Be+", 200, frequency)


@pytest.fixture(scope="module")
def pads(point):
    return tw.subdivide(point.design)


@pytest.fixture(scope="module")
def fields(point, pads):
    return [point.design.layout.field_of(pad) for pad in pads.values()]


@pytest.fixture(scope="module")
def equations(point, fields):
    """Rows and targets in volts that balance the forces."""
    rows = np.array([field.gradient(point.positions).ravel() for field in fields]).T
    return rows, point.forces.ravel() * point.unit / constants.e


def volts(result):
    return np.array(list(result.voltages.values()))


@pytest.mark.slow
def test_subdivision_keeps_to_its_kind_of_metal(point):
    pieces, rf = tw.subdivide(point.design, rf=True), shapely.union_all(point.design.electrodes)
    for name, piece in pieces.items():
        assert (piece & rf).area / piece.area == pytest.approx(float(" rf " in name), abs=1e-6)
    assert any(" rf " in name for name in pieces)
    areas = list(pieces.values())
    assert shapely.union_all(areas).area == pytest.approx(shapely.area(areas).sum())


def test_smallest_voltages_cancel_the_forces(point, pads, equations):
    result = tw.compensate(point, pads)
    assert result.cancelled
    assert_allclose(volts(result), np.linalg.pinv(equations[0]) @ equations[1], atol=1e-10)
    assert np.abs(result.residual).max() < 1e-9 * np.abs(point.forces).max()


def test_shifted_frequencies_are_those_of_the_total_potential(point, pads, fields):
    result = tw.compensate(point, pads)
    static = np.tensordot(volts(result), [field.hessian(point.positions) for field in fields], 1)
    rf = point.voltage * point.design.field.hessian(point.positions)
    per_mass = constants.e / (point.mass * constants.atomic_mass * point.unit**2)
    total = (per_mass / (2 * np.pi * point.frequency)) ** 2 / 2 * rf @ rf + per_mass * static
    assert_allclose(result.secular, np.sqrt(np.linalg.eigvalsh(total)) / (2 * np.pi), rtol=1e-8)
    assert_allclose(result.shift, result.secular - point.secular)


def test_limits_bind_down_to_the_least_possible(point, pads, equations):
    rows, target = equations
    top, count = np.abs(volts(tw.compensate(point, pads))).max(), len(pads)
    within = np.column_stack([np.vstack([np.eye(count), -np.eye(count)]), -np.ones(2 * count)])
    cost, balance = np.eye(count + 1)[-1], np.pad(rows, ((0, 0), (0, 1)))
    least = linprog(cost, within, np.zeros(2 * count), balance, target / top, (None, None)).fun
    assert 1.02 * least < 1

    result = tw.compensate(point, pads, limits=1.02 * least * top)
    expected = minimize(
        lambda x: (x @ x, 2 * x),
        np.zeros(count),
        jac=True,
        bounds=[(-1.02 * least, 1.02 * least)] * count,
        constraints={"type": "eq", "fun": lambda x: rows @ x - target / top},
        tol=1e-13,
    ).x
    assert_allclose(volts(result) / top, expected, atol=1e-4)
    with pytest.raises(ValueError, match=r"cannot cancel .* within the limits"):
        tw.compensate(point, pads, limits=0.98 * least * top)
    assert not tw.compensate(point, pads, limits=0.98 * least * top, strict=False).cancelled


def test_reserved_metal_becomes_the_control_electrodes():
    pad = shapely.Point(0, 0).buffer(0.3)
    design = tw.optimize(tw.FiniteArray([tw.Site((0, 0, 1))], reserved={"centre": pad}))
    result = tw.compensate(tw.OperatingPoint(design, "9Be+", 50, 200e6, 40e-6))
    image = constants.e / (4 * np.pi * constants.epsilon_0 * 80e-6**2)
    per_volt = 0.09 / 1.09**1.5 / 40e-6
    assert result.voltages == {"centre": pytest.approx(image / per_volt, rel=3e-3)}


def test_bad_compensation(point, pads):
    with pytest.raises(ValueError, match="cannot cancel"):
        tw.compensate(point, list(pads.values())[:2])
    with pytest.raises(ValueError, match="undo the trap"):
        tw.compensate(tw.OperatingPoint(point.design, "9Be+", 0.01, 200e6), pads)
    with pytest.raises(ValueError, match="limits must be"):
        tw.compensate(point, pads, limits=(1, -1))
    with pytest.raises(ValueError, match="overlap"):
        tw.compensate(point, [shapely.box(0, 0, 0.3, 0.3), shapely.box(0.2, 0.2, 0.4, 0.4)])
    with pytest.raises(ValueError, match="needs an OperatingPoint"):
        tw.compensate(point.design)


def test_limits_that_exclude_zero_are_met():
    point = tw.OperatingPoint(tw.optimize(LAYOUTS["finite"]), "9Be+", 50, 200e6)
    result = tw.compensate(point, limits=(1, 5), strict=False)
    assert result.cancelled and min(result.voltages.values()) >= 1


def test_an_unstable_trap_is_not_compensated():
    with pytest.raises(ValueError, match="unstable at q = 3"):
        tw.compensate(tw.OperatingPoint(tw.isolated_ring(unit=30e-6), "9Be+", 500, 200e6))


@pytest.mark.slow
def test_electrodes_given_as_fields():
    sites = [tw.Site((x, 0, 1)) for x in (-1, 1)]
    tiles = {
        f"{x} {y}": tw.evaluate(tw.FiniteArray(sites), shapely.box(x, y, x + 1, y + 1)).field
        for x in range(-4, 4)
        for y in range(-3, 3)
    }
    design = tw.optimize(tw.ElectrodeSet(sites, tiles, distance=1, unit=100e-6))
    with pytest.raises(ValueError, match="images=False"):
        tw.compensate(tw.OperatingPoint(design, "9Be+", 50, 200e6))
    point = tw.OperatingPoint(design, "9Be+", 50, 200e6, images=False)
    voltages = tw.compensate(point).voltages
    slope = sum(volts * tiles[name].gradient(design.nulls) for name, volts in voltages.items())
    pull = constants.e / (4 * np.pi * constants.epsilon_0 * 4 * point.unit)
    assert np.allclose(slope / pull, [[-1, 0, 0], [1, 0, 0]], atol=1e-6)


def test_a_compensation_puts_the_crystal_on_the_nulls():
    design = tw.optimize(tw.FiniteArray.polygon(3, 2, 1))
    point = tw.choose_drive(design, "9Be+", unit=15e-6, max_voltage=20)
    drive = design, point.ion, point.voltage, point.frequency, point.unit
    pad = [(shapely.box(12, 0, 14, 2), 3)]
    compensation = tw.compensate(tw.OperatingPoint(*drive, static=pad, bias=0.02))
    held = tw.OperatingPoint(*drive, static=compensation, bias=0.02)
    assert np.abs(tw.Crystal(point).positions - design.nulls).max() > 1e-4
    assert_allclose(tw.Crystal(held).positions, design.nulls, atol=1e-8)
    assert_allclose(held.secular, compensation.secular, rtol=0.01)
    assert held.micromotion.max() < 0.01 * point.micromotion.max()


SEGMENTS = [
    shapely.box(x, low, x + 150, high)
    for x in range(-375, 375, 150)
    for low, high in ((160, 1000), (-1000, -160), (-40, 40))
]


def made(static, design):
    """The field in V/m and the curvature in V/m² at the nulls, for a unit of 1 µm."""
    fields = [(design.layout.field_of(metal), volts) for metal, volts in static]
    slope = sum(volts * field.gradient(design.nulls) for field, volts in fields)
    return -1e6 * slope, 1e12 * sum(volts * field.hessian(design.nulls) for field, volts in fields)


def test_a_stray_field_is_cancelled_and_a_curvature_reached(rails):
    point = tw.OperatingPoint(rails, "40Ca+", 100, 40e6, 1e-6, images=False)
    axial = point.drive.mass * (2 * np.pi * 1e6) ** 2 / constants.e
    wanted = np.full((3, 3), np.nan)
    wanted[0] = axial, 0, 0
    result = tw.compensate(point, SEGMENTS, stray=(10, -50, 200), curvature=wanted)
    field, curvature = made(zip(SEGMENTS, volts(result), strict=True), rails)
    assert_allclose(field, [[-10, 50, -200]], atol=1e-6)
    assert_allclose(curvature[0, 0], wanted[0], atol=1e-8 * axial)
    assert_allclose(result.secular[0, 0], 1e6, rtol=1e-6)
    assert tw.compensate(point, SEGMENTS, stray=(0, 0, -200)).cancelled
    with pytest.raises(ValueError, match="zero trace"):
        tw.compensate(point, SEGMENTS, curvature=np.eye(3))
    with pytest.raises(ValueError, match="stray must have shape"):
        tw.compensate(point, SEGMENTS, stray=(1, 2))
    with pytest.raises(ValueError, match="reach the 6 curvatures"):
        tw.compensate(point, SEGMENTS[:4], curvature=np.diag([1e7, 0, -1e7]))


def test_each_shim_turns_one_knob_at_one_site():
    design = tw.optimize(tw.FiniteArray.chain(2, 100, 40))
    point = tw.choose_drive(design, "9Be+", unit=1e-6)
    shims = tw.shims(point, tw.subdivide(design, 6))
    assert shims.possible.all()
    field, curvature = made(shims.static(1, y=3, xx=2e5, yz=-1e5), design)
    assert_allclose(field, [[0, 0, 0], [0, 3, 0]], atol=1e-6)
    assert_allclose(
        curvature / 1e5, [np.zeros((3, 3)), [[2, 0, 0], [0, 0, -1], [0, -1, -2]]], atol=1e-6
    )


def test_shims_say_what_the_electrodes_cannot_make(five_wires):
    mirrored = [shapely.union(a, b) for a, b in zip(SEGMENTS[::3], SEGMENTS[1::3], strict=True)]
    shims = tw.shims(five_wires, [*mirrored, *SEGMENTS[2::3]])
    impossible = [term for term, can in zip(shims.terms, shims.possible[0], strict=True) if not can]
    assert impossible == ["y", "xy", "yz"] and "y: cannot be made at site 0" in repr(shims)
    assert (np.isnan(shims.voltages).all(axis=2) == ~shims.possible).all()
    with pytest.raises(ValueError, match="cannot make 'y'"):
        shims.static(y=1)
    assert tw.shims(five_wires, SEGMENTS[:4], terms=["x", "y", "z"]).possible.all()
    with pytest.raises(ValueError, match="unknown term"):
        tw.shims(five_wires, SEGMENTS, terms=["zz"])
