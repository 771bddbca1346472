"""Many ions. The expected values are from tests/reference/README.md, or closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import constants

import trapwidgets as tw
from trapwidgets.ions.coulomb import Coulomb

STILL = np.zeros(2)


@pytest.fixture(scope="module")
def square():
    return tw.optimize(tw.Lattice.preset("square", 0.5, unit=100e-6))


def dynamical(coulomb, points, k):
    (matrix,) = coulomb.stiffness(points, np.array([k], float))
    return matrix.swapaxes(1, 2).reshape(points.size, points.size)


def test_three_ions_in_five_wires(five_wires):
    crystal = tw.Crystal(five_wires, 3)
    assert_allclose(np.sort(crystal.positions[:, 0]), [-4.395, 0, 4.395], atol=1e-3)
    expected = [1.1383, 1.9718, 2.7422, 4.4095, 4.6113, 4.6358, 4.7495, 4.8280, 4.9603]
    assert_allclose(crystal.frequencies / 1e6, expected, rtol=1e-4)
    assert_allclose(crystal.modes[0], np.tile([3**-0.5, 0, 0], (3, 1)), atol=0.01)
    assert crystal.stable


def test_a_long_chain_turns_into_a_zigzag(five_wires):
    chain, zigzag = (tw.Crystal(five_wires, count) for count in (8, 10))
    assert np.ptp(chain.positions[:, 1]) < 1e-4 < 1 < np.ptp(zigzag.positions[:, 1])
    assert chain.stable and zigzag.stable


def test_a_round_crystal_may_turn_freely():
    crystal = tw.Crystal(tw.choose_drive(tw.isolated_ring(), "9Be+", unit=100e-6, images=False), 3)
    assert crystal.stable and crystal.frequencies[0] < 0.01 * crystal.frequencies[1]


@pytest.mark.parametrize(
    ("k", "with_images", "without"),
    [
        ((0, 0), (0, 0, -0.655), (0, 0, 0)),
        ((np.pi, 0), (8.965, -0.546, -12.174), (10.551, -0.582, -9.969)),
        ((np.pi, np.pi), (5.334, 5.334, -13.345), (5.840, 5.840, -11.680)),
    ],
)
def test_phonons_of_the_square_lattice(square, k, with_images, without):
    for images, expected in (True, with_images), (False, without):
        matrix = dynamical(Coulomb(np.eye(2), None, images), square.nulls, np.array(k, float))
        assert_allclose(matrix, np.diag(expected), atol=1.5e-3)
    point = tw.choose_drive(square, "9Be+", unit=40e-6, images=False)
    unit = constants.e**2 / (4 * np.pi * constants.epsilon_0 * 40e-6**3 * point.drive.mass)
    squared = point.secular[0] ** 2 + np.array(without) * unit / (2 * np.pi) ** 2
    assert_allclose(tw.Crystal(point).bands(k) ** 2 - np.sort(squared), 0, atol=1e-3 * unit / 39)


@given(st.integers(0, 1000), st.booleans(), st.sampled_from([None, 1.3]), st.booleans())
def test_energy_forces_and_stiffness_agree(seed, periodic, cover, images):
    rng = np.random.default_rng(seed)
    points, move = (
        rng.uniform(0.2, 1, (3, 3)) + np.eye(3) * [1, 1, 0],
        1e-5 * rng.normal(size=(3, 3)),
    )
    cell = np.array([[2.5, 0], [0.7, 2.2]]) if periodic else None
    coulomb = Coulomb(cell, cover if images else None, images)
    change = coulomb.energy(points + move) - coulomb.energy(points - move)
    assert_allclose(change, 2 * (coulomb.gradient(points) * move).sum(), rtol=1e-5, atol=1e-10)
    change = (coulomb.gradient(points + move) - coulomb.gradient(points - move)).ravel()
    assert_allclose(change, 2 * dynamical(coulomb, points, STILL) @ move.ravel(), atol=1e-9)


@pytest.mark.parametrize("cover", [None, 1.1])
def test_a_wave_is_a_mode_of_a_larger_cell(cover):
    cell, points = np.array([[1, 0], [0.3, 1.2]]), np.array([[0.1, 0, 0.3], [0.6, 2.5, 0.5]])
    ks = 2 * np.pi * np.outer(np.arange(3) / 3, np.linalg.inv(cell)[:, 0])
    waves = [np.linalg.eigvalsh(dynamical(Coulomb(cell, cover, True), points, k)) for k in ks]
    tripled = np.vstack([points + np.array([n, 0, 0]) for n in range(3)])
    whole = dynamical(Coulomb(cell * [[3], [1]], cover, True), tripled, STILL)
    assert_allclose(np.sort(np.ravel(waves)), np.linalg.eigvalsh(whole), atol=1e-8)


@pytest.mark.parametrize(("images", "time"), [(True, 162.6e-6), (False, 1.018 * 162.6e-6)])
def test_two_ions_swap_their_motion(images, time):
    design = tw.optimize(tw.FiniteArray.chain(2, 40, 40))
    scale = tw.OperatingPoint(design, "9Be+", 1, 100e6, 1e-6).secular[0, 0]
    point = tw.OperatingPoint(design, "9Be+", 4.04e6 / scale, 100e6, 1e-6, images=images)
    crystal = tw.Crystal(point)
    mode = np.abs(crystal.well_modes[0, :, 0, 0]).argmax()
    frequency = crystal.well_frequencies[0, mode]
    assert_allclose(crystal.swap_time[0, 1, mode, mode], time * frequency / 4.04e6, rtol=5e-3)
    along = np.abs(crystal.modes[:, :, 0]).sum(axis=1) > 1
    assert_allclose(
        np.ptp(crystal.frequencies[along]), crystal.exchange[0, 1, mode, mode], rtol=0.01
    )
    assert not crystal.exchange[0, 0].any()


def test_exchange_on_a_lattice_is_with_the_next_cell(square):
    point = tw.choose_drive(square, "9Be+", images=False)
    crystal = tw.Crystal(point)
    unit = point.drive.coulomb / point.unit**2 / point.drive.mass / (2 * np.pi) ** 2
    expected = np.diag(np.array([2, 1, 1]) * unit / crystal.well_frequencies[0])
    assert_allclose(crystal.exchange[0, 0], expected, atol=1e-4 * expected.max())
    # Held still, the others push sideways with Σ 1/(2r³) = 4.5168 and upward with twice that.
    shift = crystal.well_frequencies[0] ** 2 - point.secular[0] ** 2
    assert_allclose(shift / unit, [4.5168, 4.5168, -9.0336], rtol=1e-3)


def test_an_unstable_lattice_says_so(square):
    point = tw.OperatingPoint(
        square, "9Be+", voltage=0.7, frequency=87e6, unit=40e-6, images=False, temperature=1e-9
    )
    crystal = tw.Crystal(point)
    assert not crystal.stable and repr(crystal).startswith("UNSTABLE")
    assert (crystal.frequencies > 0).all()
    with pytest.warns(UserWarning, match="unstable"):
        assert crystal.bands([np.pi, np.pi])[0] < 0
    assert not point.holds.any() and "buckles" in point.problems[0]
    assert crystal.plot_bands(Figure().add_subplot()).get_legend()


@pytest.mark.parametrize(("name", "path"), [("square", "ΓXMΓ"), ("honeycomb", "ΓMKΓ")])
def test_the_plot_follows_the_lines_of_symmetry(name, path):
    crystal = tw.Crystal(
        tw.choose_drive(tw.optimize(tw.Lattice.preset(name), 80), "9Be+", unit=40e-6)
    )
    ax = crystal.plot_bands(Figure().add_subplot())
    assert "".join(label.get_text() for label in ax.get_xticklabels()) == path
    corner = (np.pi, np.pi) if name == "square" else (4 * np.pi / 3**1.5, 0)
    assert_allclose([line.get_ydata()[80] for line in ax.lines], crystal.bands(corner) / 1e6, 1e-4)


def test_bad_crystals(five_wires, rails, square):
    small = tw.choose_drive(tw.isolated_ring(), "9Be+", unit=2e-6, max_voltage=3)
    with pytest.raises(ValueError, match="30 ions are more than the well holds"):
        tw.Crystal(small, 30)
    with pytest.raises(ValueError, match="only on a Lattice"):
        tw.Crystal(five_wires).bands([0, 0])
    with pytest.raises(ValueError, match=r"no stable crystal.*nothing holds the ion"):
        tw.Crystal(tw.OperatingPoint(rails, "40Ca+", 100, 40e6, 1e-6))
    with pytest.raises(ValueError, match=r"no stable crystal.*pull the ion out"):
        tw.Crystal(tw.OperatingPoint(square, "9Be+", 0.1, 200e6))
    with pytest.raises(ValueError, match="ions must be within"):
        tw.Crystal(five_wires, 0)
    with pytest.raises(ValueError, match="k must have shape"):
        tw.Crystal(tw.choose_drive(square, "9Be+")).bands([0, 0, 0])
    with pytest.raises(ValueError, match="needs an OperatingPoint"):
        tw.Crystal(square)


def test_detuned_wells_swap_the_share_that_their_modes_give():
    sites = [tw.Site((-1, 0, 1)), tw.Site((1, 0, 1), 1.00002 * tw.Site((1, 0, 1)).curvature)]
    crystal = tw.Crystal(tw.choose_drive(tw.optimize(tw.FiniteArray(sites)), "9Be+", unit=40e-6))
    assert crystal.detuning.shape == crystal.swap_share.shape == crystal.exchange.shape
    own = crystal.well_frequencies
    assert crystal.detuning[0, 1, 1, 2] == own[1, 2] - own[0, 1] == -crystal.detuning[1, 0, 2, 1]
    left, right = crystal.modes[-1, :, 2]
    assert crystal.swap_share[0, 1, 2, 2] == pytest.approx(4 * (left * right) ** 2, rel=0.01)
    assert crystal.swap_share[0, 1, 2, 2] < 0.1 and not crystal.swap_share[0, 0].any()
