"""Heating and swaps. The reference values assume 10⁻¹² V²/m²/Hz at 1 MHz and 40 µm."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import constants

import trapwidgets as tw
from trapwidgets.explore.sweeps.laboratory import for_another_ion
from trapwidgets.ions.noise import heating_matrix


def ring_point(**options):
    return tw.OperatingPoint(tw.isolated_ring(unit=30e-6), "25Mg+", 50, 100e6, **options)


def test_the_best_ring():
    assert_allclose(ring_point(noise=1e-12).heating, [[8.94, 8.94, 4.47]], rtol=2e-3)


def test_a_law_of_ones_own():
    point = ring_point(noise=lambda frequency, height: 1e-13 * (30e-6 / height) ** 2.6)
    omegas = 2 * np.pi * point.secular[0]
    rates = constants.e**2 * 1e-13 / (4 * point.drive.mass * constants.hbar * omegas)
    assert_allclose(point.heating[0], rates * [1, 1, 2], rtol=1e-4)


def test_there_is_no_default():
    with pytest.raises(ValueError, match="noise=1e-12"):
        _ = ring_point().heating
    for wrong in True, -1, "low":
        with pytest.raises(ValueError, match="noise"):
            ring_point(noise=wrong)


def test_a_cover_adds_its_own():
    design = tw.optimize(tw.Lattice.preset("square", 0.3, cover=0.9, unit=100e-6), 60)
    point = tw.choose_drive(design, "25Mg+", noise=lambda frequency, height: 1e-31 / height**4)
    omegas = 2 * np.pi * point.secular[0]
    noise = 1e-31 * (30e-6**-4 + 60e-6**-4) * np.array([1, 1, 2])
    expected = constants.e**2 * noise / (4 * point.drive.mass * constants.hbar * omegas)
    assert_allclose(point.heating[0], expected, rtol=1e-6)


def test_two_ions_see_what_independent_patches_make():
    point = ring_point()
    places = np.array([[0, 0, 1], [0.5, 0.2, 1.3]])
    feet = np.mgrid[-30:30:0.1, -30:30:0.1].reshape(2, -1).T
    ways = places[:, None] - np.column_stack([feet, np.zeros(len(feet))])
    length = np.linalg.norm(ways, axis=-1, keepdims=True)
    fields = [0, 0, 1] / length**3 - 3 * ways[..., 2:] * ways / length**5
    fields = fields.swapaxes(1, 2).reshape(6, -1)
    expected = fields @ fields.T
    modes = np.eye(6).reshape(6, 2, 3)
    rates = heating_matrix(1e-12, point.design.layout, [point.drive] * 2, places, np.ones(6), modes)
    assert_allclose(rates / rates[0, 0], expected / expected[0, 0], atol=1e-4)


def test_noise_is_saved_with_a_point(tmp_path):
    tw.save(point := ring_point(noise=3e-12), path := tmp_path / "ring.trap")
    assert_allclose(tw.OperatingPoint(tw.load(path)).heating, point.heating, rtol=0)
    with pytest.raises(ValueError, match="noise is a function"):
        tw.save(ring_point(noise=lambda frequency, height: 1e-12), path)
    assert tw.load(path).settings["noise"] == 3e-12


@pytest.mark.parametrize(
    ("layout", "exchange", "swaps"),
    [
        ({"lattice": "honeycomb", "height": 0.4, "ion_height": 30e-6}, 68, 11.4),
        ({"arrangement": "triangular", "count": 7, "spacing": 40, "height": 30}, 667, 79.7),
        ({"arrangement": "kagome", "count": 12, "spacing": 40, "height": 30}, 614, 86.6),
        ({"arrangement": "kagome", "count": 12, "spacing": 80, "height": 60}, 154, 86.6),
        ({"arrangement": "polygon", "spacing": 33.3, "height": 30}, 1199, 135),
        ({"arrangement": "polygon", "spacing": 33.3, "height": 30, "shapes": "free"}, 998, 243),
    ],
)
@pytest.mark.slow
def test_swaps_of_the_weakest_bond(layout, exchange, swaps):
    table = tw.sweep(**layout, ion="25Mg+", max_voltage=150, noise=1e-12, progress=False)
    assert table.exchange.min() == pytest.approx(exchange, rel=0.01)
    assert table.swaps.min() == pytest.approx(swaps, rel=0.01)


def test_the_explorers_scale_swaps_to_another_ion_as_a_sweep_gives_them():
    lattice = {"lattice": "square", "height": [0.3, 0.4], "resolution": 40}
    ions = ["9Be+", "40Ca+"]
    table = tw.sweep(**lattice, ion=ions, unit=1e-4, noise=1e-12, progress=False)
    light, heavy = table[table.height == 0.3].drop(columns="error").to_dict("records")
    (scaled,) = for_another_ion([light], *ions)
    assert_allclose([scaled["swaps"], scaled["heating"]], [heavy["swaps"], heavy["heating"]], 1e-6)
