"""Wells with their own numbers and kinds of ions, and chains over a bump."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import constants
from scipy.optimize import minimize

import trapwidgets as tw


def rails(inner, outer, height):
    strips = [shapely.box(-5000, inner, 5000, outer), shapely.box(-5000, -outer, 5000, -inner)]
    return tw.evaluate(tw.FiniteArray([tw.Site((0, 0, height))], unit=1e-6), strips)


def pads(width, inner, volts):
    """Pairs of squares on both sides of the rails, each with its volts."""
    lefts = width * (np.arange(len(volts)) - len(volts) / 2)
    return [
        (shapely.box(x, y, x + width, y + width), v)
        for x, v in zip(lefts, volts, strict=True)
        for y in (inner, -inner - width)
    ]


@pytest.fixture(scope="module")
def three():
    design = tw.optimize(tw.FiniteArray.chain(3, 200, 60, unit=1e-6))
    return tw.choose_drive(design, "25Mg+", noise=1e-12)


def test_each_well_has_its_own_count(three):
    crystal = tw.Crystal(three, [1, 0, 2])
    assert_allclose(crystal.positions[:, 0], [-200, 200, 200], atol=5)
    assert crystal.well_frequencies.shape == (3, 6)
    assert np.isfinite(crystal.well_frequencies).sum(axis=1).tolist() == [3, 0, 6]
    assert set(zip(crystal.bonds.site, crystal.bonds.neighbour, strict=True)) == {(0, 2)}
    same = tw.Crystal(three, [["25Mg+"], [], ["25Mg+", "25Mg+"]])
    assert_allclose(same.frequencies, crystal.frequencies)


@pytest.mark.parametrize(
    ("ions", "cause"),
    [([1, 1], "one entry for each well"), ([0, 0, 0], "at least one"), ([1, -1, 1], r"ions\[1\]")],
)
def test_lists_that_are_refused(three, ions, cause):
    with pytest.raises(ValueError, match=cause):
        tw.Crystal(three, ions)


def test_two_species_in_one_well():
    """Kielpinski and others, Phys. Rev. A 61, 032310 (2000), in a well that is nearly harmonic."""
    static = pads(400, 320, [6, -9, 6])
    point = tw.OperatingPoint(rails(80, 320, 160), "9Be+", 400, 60e6, static=static, images=False)
    crystal = tw.Crystal(point, [["9Be+", "24Mg+"]])
    r = tw.OperatingPoint(point.design, "24Mg+", 400, 60e6).mass / point.mass
    expected = np.sqrt((1 + r + np.array([-1, 1]) * np.sqrt(1 - r + r * r)) / r)
    is_axial = np.linalg.norm(crystal.modes[..., 0], axis=1) > 0.9
    assert_allclose(crystal.frequencies[is_axial] / point.secular[0, 0], expected, rtol=0.01)
    assert crystal.positions[0, 0] < 0 < crystal.positions[1, 0]


@pytest.mark.slow
def test_a_chain_spans_a_small_bump():
    design = rails(85, 155, 115)
    static = pads(210, 155, [3, -1, 0.32, -1, 3])
    point = tw.OperatingPoint(design, "40Ca+", 200, 35e6, static=static)
    assert point.barrier[0] < 1e-4 and point.depth[0] > 0.05

    xs = np.linspace(-200, 200, 4001)
    line = design.nulls[0] + np.outer(xs, [1, 0, 0])
    volts = sum(v * design.layout.field_of(pad).potential(line) for pad, v in static)
    along_the_axis = np.polynomial.Polynomial.fit(xs, volts, 16)
    coulomb = constants.e / (4 * np.pi * constants.epsilon_0 * 1e-6)

    def energy(x):
        apart = np.abs(x[:, None] - x)[np.triu_indices(len(x), 1)]
        return 1e3 * (along_the_axis(x).sum() + coulomb * (1 / apart).sum())

    expected = np.ptp(minimize(energy, np.linspace(-70, 70, 21)).x)
    crystal = tw.Crystal(point, 21)
    assert crystal.stable and np.ptp(crystal.positions[:, 0]) == pytest.approx(expected, rel=0.04)
