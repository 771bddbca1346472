"""Ions, drives and stability."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import constants
from scipy.integrate import solve_ivp

import trapwidgets as tw

DRIVE = {"voltage": 50, "frequency": 200e6}


@pytest.fixture(scope="module")
def ring():
    return tw.isolated_ring(unit=100e-6)


@pytest.fixture(scope="module")
def lattice():
    return tw.optimize(tw.Lattice.preset("square", 0.3, unit=100e-6), 100)


def test_numbers_of_the_paper(ring):
    point = tw.OperatingPoint(ring, "9Be+", 50, 200e6, 30e-6)
    assert_allclose(np.cbrt(point.secular.prod()) / ring.kappa, 53.3e6, atol=0.05e6)
    assert_allclose(point.depth / tw.trap_depth(ring)[0].eta, 4.71, atol=0.005)


def test_twice_the_charge(ring):
    single, double = (
        tw.OperatingPoint(ring, mass=40, charge=charge, **DRIVE) for charge in (1, -2)
    )
    assert_allclose(double.secular, 2 * single.secular)
    assert_allclose(double.depth, 4 * single.depth)


def test_mathieu_exponents():
    beta = tw.mathieu_exponent([0, 0.01, 0, 0, 0, -0.1], [0.2, 0.2, 0.6, 0.9, 0.92, 0.2])
    assert_allclose(beta, [0.142551, 0.174734, 0.462249, 0.915911, np.nan, np.nan], atol=1e-6)


def test_exact_frequency_is_that_of_the_motion(ring):
    point = tw.OperatingPoint(ring, "9Be+", 90, 200e6, 30e-6)
    force = constants.e * 90 * ring.field.hessian((0, 0, 1))[2, 2] / 30e-6**2
    per_period = force / (point.mass * constants.atomic_mass * 200e6**2)

    def motion(t, state):
        return [state[1], -per_period * np.cos(2 * np.pi * t) * state[0]]

    after = solve_ivp(motion, (0, 1), [1, 0], rtol=1e-10, atol=1e-12).y[0, -1]
    assert_allclose(point.mathieu[0, 2], 200e6 * np.arccos(after) / (2 * np.pi), rtol=1e-5)
    assert point.mathieu[0, 2] > 1.05 * point.secular[0, 2]


def test_displacement_and_micromotion(ring):
    point = tw.OperatingPoint(ring, "9Be+", unit=30e-6, **DRIVE)
    image = constants.e**2 / (4 * np.pi * constants.epsilon_0 * 60e-6**2)
    sag = image / (point.mass * constants.atomic_mass * (2 * np.pi * point.secular[0, 2]) ** 2)
    assert_allclose(point.displacement / sag, [[0, 0, -1]], atol=1e-9)
    assert_allclose(point.micromotion / sag, [[0, 0, point.q[0] / 2]], atol=1e-9)


def test_window_ends_where_stability_changes(lattice):
    window = tw.OperatingPoint(lattice, "9Be+", **DRIVE).window

    def state(**drive):
        point = tw.OperatingPoint(lattice, "9Be+", **DRIVE | drive)
        assert np.isfinite(point.mathieu).all() == point.stable.all()
        return point.stable.all(), point.spurious.stable.any()

    expected = [(True, True), (True, False), (True, False), (False, False)]
    voltages, frequencies = (np.outer(r, [0.999, 1.001]).ravel() for r in vars(window).values())
    assert [state(voltage=voltage) for voltage in voltages] == expected
    assert [state(frequency=frequency) for frequency in frequencies[::-1]] == expected


def test_no_window_where_spurious_traps_are_weaker():
    point = tw.OperatingPoint(
        tw.optimize(tw.Lattice.preset("square", 0.2, unit=100e-6)), "9Be+", **DRIVE
    )
    assert point.window is None
    assert point.spurious.secular.shape == (2, 3)
    assert (point.spurious.depth < point.depth).all()


@pytest.mark.parametrize(
    ("atom", "charge", "spellings"),
    [
        (170.936332, 1, ["171Yb+", "Yb-171", "Yb171+", "¹⁷¹Yb⁺", "ytterbium-171", "171 yb"]),
        (39.962591, 2, ["40Ca2+", "40Ca++", "Ca-40 2+", "⁴⁰Ca²⁺", "40Ca+2"]),
        (9.012183, 1, ["9Be+", "Be+", "Be-9", "Be9+", "beryllium-9"]),
        (9.012183, 2, ["Be2+"]),
        (7.016929, 1, ["Be-7", "7Be+"]),
        (3.016029, 1, ["He3+", "He-3"]),
        (39.962383, 13, ["40Ar13+", "Ar-40 13+"]),
        (18.998403, -1, ["19F-", "F−"]),
    ],
)
def test_spellings(ring, atom, charge, spellings):
    for ion in spellings:
        point = tw.OperatingPoint(ring, ion, **DRIVE)
        assert point.charge == charge, ion
        assert point.mass == pytest.approx(atom - 0.00054858 * charge, abs=1e-5), ion


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ion": None}, "no ion is given"),
        ({"ion": "Xx+"}, "unknown ion"),
        ({"ion": "Ca+"}, "name an isotope"),
        ({"ion": "Li3+"}, "name an isotope"),
        ({"ion": "400Ca+"}, "name an isotope"),
        ({"ion": "9Be5+"}, "no charge state 5"),
        ({"ion": "9Be+", "charge": 2}, "has a charge of 1"),
        ({"ion": "9Be+", "mass": 9}, "not both"),
        ({"ion": None, "mass": 1.5e-26}, "not kilograms"),
        ({"ion": None, "mass": 9, "charge": 1.6e-19}, "not coulombs"),
        ({"ion": None, "mass": 9, "charge": 0}, "not be zero"),
        ({"voltage": 0}, "voltage must be positive"),
        ({"frequency": -1}, "frequency must be positive"),
        ({"unit": np.nan}, "unit must be finite"),
    ],
)
def test_bad_ions_and_drives(ring, options, cause):
    with pytest.raises(ValueError, match=cause):
        tw.OperatingPoint(ring, **{"ion": "9Be+"} | DRIVE | options)


def test_megahertz_and_micrometres_are_warned_of():
    with pytest.warns(UserWarning, match="in hertz, and unit in metres"):
        tw.OperatingPoint(tw.isolated_ring(), "9Be+", 50, 200, 40)


def test_a_molecule_is_not_taken_for_an_element(ring):
    assert round(tw.OperatingPoint(ring, "Co+", **DRIVE).mass) == 59
    with pytest.raises(ValueError, match="molecule"):
        tw.OperatingPoint(ring, "CO+", **DRIVE)
