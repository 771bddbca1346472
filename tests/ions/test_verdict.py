"""Whether the ions hold, and the choice of a drive."""

import pickle
import re
import weakref

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import constants
from scipy.optimize import root

import trapwidgets as tw
from trapwidgets.method.symmetry import NONE

BERYLLIUM = "9Be+", 50, 200e6


@pytest.fixture(scope="module")
def ring():
    return tw.isolated_ring(unit=100e-6)


@pytest.fixture(scope="module")
def faint():
    return tw.optimize(tw.Lattice.preset("triangular", 0.75, unit=100e-6))


def only_problem(point):
    assert not point.holds.any()
    (problem,) = point.problems
    assert repr(point).startswith(problem)
    assert point._repr_html_().index(problem[:20]) < point._repr_html_().index("<table")
    return problem


def test_a_faint_trap_is_stable_but_holds_no_ion(faint):
    point = tw.OperatingPoint(faint, *BERYLLIUM)
    assert point.stable.all() and not point.holds.any()
    assert "381 µm, at a height of 75 µm" in point.problems[0]
    assert "19.2 neV" in point.problems[1] and "862 neV" in point.problems[1]


def test_a_low_pass_to_a_spurious_trap_is_shown_beside_the_depth():
    region = shapely.Point(0, 0).buffer(250)
    design = tw.optimize(tw.FiniteArray.polygon(3, 40, 40, tilt=20, ratio=0.6, region=region))
    point = tw.OperatingPoint(design, "25Mg+", 50, 48.3e6, 1e-6)
    assert_allclose(point.depth, 0.060, rtol=0.02)
    assert ((point.barrier > 0) & (point.barrier < 2.1e-4)).all()
    assert re.search(r"depth 60.\d meV, barrier [\d.]+ µeV", repr(point))
    html = point._repr_html_()
    assert "<th>barrier" in html and f"<td>{1e3 * point.barrier[0]:.3g}</td><td>0.28</td>" in html
    assert re.search(r"without the heating it would be 60.\d meV", html)
    warm = tw.OperatingPoint(design, "25Mg+", 50, 48.3e6, 1e-6, temperature=1)
    assert "leads to the well at" in warm.problems[-1]


def test_the_barrier_must_exceed_ten_times_the_temperature(ring):
    point = tw.OperatingPoint(ring, *BERYLLIUM, unit=40e-6)
    assert point.barrier == point.depth == point.usable_depth and "barrier" not in repr(point)
    limit = point.depth[0] * constants.e / (10 * constants.k)
    assert tw.OperatingPoint(ring, *BERYLLIUM, unit=40e-6, temperature=0.99 * limit).problems == ()
    assert "the way out" in only_problem(
        tw.OperatingPoint(ring, *BERYLLIUM, unit=40e-6, temperature=1.01 * limit)
    )


def test_the_image_pulls_an_ion_out_where_the_forces_on_the_axis_say(ring):
    z = np.linspace(0.749, 0.751, 3)  # a quarter of the way down
    upward = -np.gradient(ring.field.pseudopotential(np.outer(z, [0, 0, 1])), z)[1]
    unit = tw.OperatingPoint(ring, "9Be+", 1, 200e6, unit=30e-6).drive
    least = np.sqrt(unit.coulomb / unit.energy / (4 * 0.75**2 * upward))
    for factor in 0.97, 1.03:
        point = tw.OperatingPoint(ring, "9Be+", factor * least, 200e6, unit=30e-6, temperature=1e-9)
        assert point.holds[0] == (factor > 1)
    assert tw.OperatingPoint(
        ring, "9Be+", least / 2, 200e6, unit=30e-6, temperature=1e-9, images=False
    ).holds


def test_the_advice_for_an_unstable_trap_works(ring):
    problem = only_problem(tw.OperatingPoint(ring, "9Be+", 500, 200e6, unit=30e-6))
    frequency = float(re.search(r"drive of ([\d.]+) MHz", problem)[1]) * 1e6
    assert_allclose(tw.OperatingPoint(ring, "9Be+", 500, frequency, 30e-6).q, 0.3, rtol=0.01)


def test_the_advice_for_too_large_a_bias_works(ring):
    point = tw.OperatingPoint(ring, *BERYLLIUM, unit=30e-6, bias=-9)
    share = float(re.search(r"below (\d+)%", only_problem(point))[1]) / 100
    assert not point.stable[0] and np.isnan(point.secular[0, :2]).all() and np.isnan(point.depth)
    for factor in 0.95, 1.05:
        assert tw.OperatingPoint(ring, *BERYLLIUM, unit=30e-6, bias=-9 * share * factor).holds[
            0
        ] == (factor < 1)


def test_a_static_field_can_leave_no_well(ring):
    point = tw.OperatingPoint(
        ring, *BERYLLIUM, unit=30e-6, static=[(shapely.box(4, -9, 20, 9), 300)]
    )
    assert "leave no well" in only_problem(point) and np.isnan(point.positions).all()


@pytest.mark.parametrize("bias", [0, 0.3])
def test_a_line_needs_axial_confinement(rails, bias):
    point = tw.OperatingPoint(rails, "40Ca+", 100, 40e6, 1e-6, bias=bias)
    assert "along (1, 0, 0)" in only_problem(point)
    assert point.stable.all() and point.barrier == 0 and point.depth > 0.01
    for values in point.displacement, point.micromotion, point.mathieu, point.secular:
        assert np.isfinite(values).all()
    assert np.abs(point.displacement).max() < 1e-9


def test_the_axial_field_is_in_volts_per_metre(rails):
    fed = tw.evaluate(rails.layout, [*rails.electrodes, shapely.box(4000, -160, 4500, 160)])
    point = tw.OperatingPoint(fed, "40Ca+", 100, 40e6, 1e-6)
    assert_allclose(point.axial_field, 1.9, atol=0.05)
    assert re.search(r"rf field of 1.\d+ V/m", repr(point))


def test_each_site_has_its_own_verdict(ring):
    layout = tw.FiniteArray([tw.Site((0, 0, 1)), tw.Site((9, 0, 1))])
    point = tw.OperatingPoint(tw.evaluate(layout, ring.electrodes), *BERYLLIUM, unit=30e-6)
    assert point.holds.tolist() == [True, False]
    assert repr(point).startswith("Site 1: there is no rf null") and point._repr_html_()


def test_the_chosen_drive_is_as_deep_as_its_limits_allow(ring):
    free = tw.choose_drive(ring, "25Mg+", unit=40e-6)
    assert free.holds.all() and free.voltage == 100
    slow = tw.choose_drive(ring, "25Mg+", unit=40e-6, frequencies=(1e6, free.frequency / 2))
    fast = tw.choose_drive(ring, "25Mg+", unit=40e-6, frequencies=(2 * free.frequency, 1e10))
    assert_allclose([free.q, slow.q, fast.q], [[0.3], [0.3], [0.075]])
    assert_allclose([slow.voltage, fast.voltage], [25, 100])


@pytest.mark.slow
def test_a_chosen_bias_deepens_the_trap(faint):
    plain, biased = (
        tw.choose_drive(faint, "9Be+", unit=100e-6, bias=bias) for bias in (False, True)
    )
    assert plain.bias == 0 and biased.holds.all()
    assert biased.usable_depth > 3 * plain.usable_depth
    assert (biased.secular > 0.499 * plain.secular).all()


def test_a_drive_is_chosen_for_static_voltages(rails, sides):
    assert tw.choose_drive(rails, "40Ca+", unit=1e-6, static=sides).holds.all()
    with pytest.raises(ValueError, match="Add static voltages"):
        tw.choose_drive(rails, "40Ca+", unit=1e-6)


def test_without_a_drive_it_names_a_size_that_would_do(faint):
    with pytest.raises(ValueError, match="pull the ion out") as error:
        tw.choose_drive(faint, "9Be+", unit=1e-6, max_voltage=4)
    unit = float(re.search(r"would hold with unit=([\d.e-]+),", str(error.value))[1])
    assert tw.choose_drive(faint, "9Be+", unit=unit, max_voltage=4).holds.all()


def test_without_a_drive_it_names_a_height_that_would_do():
    def chosen(height):
        design = tw.optimize(tw.Lattice.preset("square", height, unit=100e-6))
        return tw.choose_drive(design, "9Be+", temperature=1)

    with pytest.raises(ValueError, match="leads to") as error:
        chosen(1.5)
    assert chosen(float(re.search(r"for a height of ([\d.]+) layout", str(error.value))[1])).holds


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_voltage": 0}, "max_voltage must be positive"),
        ({"frequencies": (2e7, 1e7)}, "lowest, highest"),
        ({"frequencies": 2e7}, "must have shape"),
        ({"bias": -1.5}, "True or False"),
        ({"voltage": 50}, "the voltage is chosen"),
    ],
)
def test_bad_limits(ring, options, cause):
    with pytest.raises(ValueError, match=cause):
        tw.choose_drive(ring, "9Be+", **options)


def test_dimples_are_told_in_the_energy_of_the_site(faint):
    clean = tw.suppress_spurious(faint)
    point = tw.choose_drive(clean, "9Be+")
    assert_allclose(point.dimples.depth / point.depth, [0.73] * 3, atol=0.01)
    assert "73 % as deep as the shallowest site" in clean.notes[-1]
    assert "3 × dimple" in point._repr_html_()


def test_a_judged_point_is_freed_at_once_and_can_be_pickled(ring):
    point = tw.OperatingPoint(ring, *BERYLLIUM, unit=30e-6, bias=-0.5)
    assert point.holds.all() and pickle.loads(pickle.dumps(point)).holds.all()
    alive = weakref.ref(point)
    del point
    assert alive() is None


def test_a_chosen_bias_does_not_lower_the_barrier():
    design = tw.optimize(tw.FiniteArray.polygon(3, 1, 0.75))
    plain, biased = (
        tw.choose_drive(design, "9Be+", unit=40e-6, bias=bias) for bias in (False, True)
    )
    assert biased.barrier.min() >= plain.barrier.min() and (biased.depth >= plain.depth).all()


@pytest.mark.parametrize(
    ("height", "voltage", "warned"), [(0.2, 100, False), (0.75, 100, True), (0.75, 0.1, False)]
)
def test_a_well_that_holds_but_is_too_shallow_to_load_says_so(height, voltage, warned):
    design = tw.optimize(tw.Lattice.preset("triangular", height))
    frequency = tw.choose_drive(design, "9Be+", 100e-6, 100).frequency
    point = tw.OperatingPoint(design, "9Be+", voltage, frequency, 100e-6)
    assert point.holds[0] == (voltage == 100)
    assert ("loading" in repr(point)) == ("loading" in point._repr_html_()) == warned


@pytest.mark.slow
def test_the_repulsion_lowers_the_barrier_to_that_of_the_true_saddle(monkeypatch):
    # This near to a fold, the barrier depends on the patches. 0.34 kT is for those without wedges.
    monkeypatch.setattr("trapwidgets.method.solve.region_patches.symmetry_of", lambda _: NONE)
    design = tw.optimize(tw.FiniteArray.chain(2, 1, 1))

    def barriers_in_kt(voltage, saddle):
        point = tw.OperatingPoint(design, "9Be+", voltage, 163e6, 40e-6)
        thermal = constants.k * point.temperature

        def energy(x):
            a, b = ions = x.reshape(2, 3)
            pair = 1 / np.linalg.norm(a - b) - 1 / np.linalg.norm(a - b * (1, 1, -1))
            charges = point.drive.coulomb * (pair - (0.25 / ions[:, 2]).sum())
            return (
                point.drive.energy * design.field.pseudopotential(ions).sum() + charges
            ) / thermal

        def slope(x):
            return [(energy(x + step) - energy(x - step)) / 2e-5 for step in 1e-5 * np.eye(6)]

        saddle[:] = root(slope, saddle).x
        return point, energy(saddle) - energy(tw.Crystal(point).positions.ravel())

    saddle = np.array([-0.62, 0.13, 0.97, 0.65, -0.22, 0.96])
    point, barrier = barriers_in_kt(1.55, saddle)
    assert barrier == pytest.approx(0.34, abs=0.02) and (point.barrier > 15 * 8.6e-8).all()
    told = float(re.search(r"to about ([\d.]+) neV", only_problem(point))[1])
    assert told / 86.17 == pytest.approx(barrier, rel=0.2)
    for voltage in np.arange(1.58, 2.2, 0.03):
        point, barrier = barriers_in_kt(voltage, saddle)
        assert point.holds.all() == (barrier > 10) or abs(barrier - 10) < 1
    assert point.holds.all()


def test_a_dimple_beside_the_null_is_part_of_the_site():
    point = tw.OperatingPoint(
        tw.optimize(tw.Lattice.preset("bilayer")), "9Be+", 100, 15.6e6, 100e-6
    )
    apart = np.linalg.norm(point.dimples.positions - point.positions[0], axis=1)
    assert apart.min() < 0.01 and point.barrier[0] > 1e-5
    assert "Site 0: the trap is far from harmonic" in repr(point)


def test_a_site_between_two_wells_is_told_of_them(rails):
    lefts = range(-500, 500, 200)
    pads = [shapely.box(x, y, x + 200, y + 840) for y in (160, -1000) for x in lefts]
    static = list(zip(pads, [6, -6, 2, -6, 6] * 2, strict=True))
    problem = only_problem(tw.OperatingPoint(rails, "40Ca+", 100, 40e6, 1e-6, static=static))
    for part in "38 meV", "(-137.8, 0, 83.8) and (137.8, 0, 83.8)", "907 kHz", "a site in each":
        assert part in problem
    assert "opposite sign" not in problem


@pytest.mark.parametrize("resolution", [100, 250])
def test_a_way_out_between_the_axes_is_found_at_any_resolution(resolution):
    # Its image draws the ion down a valley that starts along the cell's diagonal.
    design = tw.optimize(tw.Lattice.preset("square", 1.36), resolution)
    point = tw.OperatingPoint(design, "9Be+", 100, 1.383e6, 100e-6)
    assert not point.holds[0] and "Coulomb and image forces lower the barrier" in point.problems[0]
