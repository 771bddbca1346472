"""The usable depth and `trajectory`, against the reference's losses and against each other."""

import re
from functools import cache

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import ndimage

import trapwidgets as tw

LAYOUTS = {
    "square 0.3": tw.Lattice.preset("square", 0.3),
    "square 0.5": tw.Lattice.preset("square", 0.5),
    "close triangle": tw.FiniteArray.polygon(3, 1, 1),
    "high triangle": tw.FiniteArray.polygon(3, 1, 1.5),
    "wide triangle": tw.FiniteArray.polygon(3, 2, 1),
    "pair": tw.FiniteArray.chain(2, 2, 1),
    "chain": tw.FiniteArray.chain(3, 1, 1),
    "tilted triangle": tw.FiniteArray.polygon(3, 1, 1, ratio=0.65, tilt=-17.6),
    "tilted pair": tw.FiniteArray.chain(2, 1.5, 1, ratio=0.3, tilt=60),
    "tilted lattice": tw.Lattice.preset("square", 0.4, 0.5, 45),
}
# From the separate solver, for ⁹Be⁺ at 100 V and 40 µm: the drive in MHz, and the energy in meV
# at which the first of 200 ions is lost.
LOSSES = [
    ("ring", 400.4, 53.5),
    ("ring", 283.1, 107),
    ("ring", 231.2, 110),
    ("ring", 188.8, 61),
    ("ring", 163.5, 25),
    ("square 0.3", 503.9, 12.2),
    ("square 0.5", 172.8, 1.76),
    ("square 0.5", 122.2, 0.49),
    ("close triangle", 121.2, 10.2),
    ("close triangle", 171.4, 16.1),
    ("high triangle", 52.3, 1.5),
    ("wide triangle", 216.7, 84),
    ("pair", 224.7, 97),
    ("chain", 117.8, 5.75),
]
# For ²⁵Mg⁺ at 150 V and a height of 40 µm: q, and the energy in meV at which the first of 24 to 32
# ions is lost within 300 periods.
TILTED_LOSSES = [
    ("tilted triangle", 0.274, 76),
    ("tilted triangle", 0.35, 51),
    ("tilted triangle", 0.45, 23),
    ("tilted pair", 0.3, 36),
    ("tilted pair", 0.45, 10),
    ("tilted lattice", 0.3, 1.0),
    ("tilted lattice", 0.42, 1.17),
]


@cache
def design_of(name):
    return tw.isolated_ring() if name == "ring" else tw.optimize(LAYOUTS[name])


def driven(name, megahertz, **options):
    return tw.OperatingPoint(design_of(name), "9Be+", 100, 1e6 * megahertz, 40e-6, **options)


def at_q(design, q, **options):
    probe = tw.OperatingPoint(design, "9Be+", 100, 1e8, 40e-6)
    return tw.OperatingPoint(design, "9Be+", 100, 1e8 * (probe.q[0] / q) ** 0.5, 40e-6, **options)


@cache
def frame():
    """Eight edges are quick to fly through."""
    metal = shapely.box(-2.5, -3, 3.5, 3) - shapely.box(-0.55, -0.8, 0.55, 0.8)
    return tw.evaluate(tw.FiniteArray([tw.Site((0, 0, 1))]), metal)


@pytest.mark.parametrize(("name", "megahertz", "first_loss"), LOSSES)
def test_the_reference_losses(name, megahertz, first_loss):
    point = driven(name, megahertz)
    usable = 1e3 * point.usable_depth.min()
    assert first_loss / 2.5 < usable < 2.5 * first_loss
    assert (point.usable_depth <= point.depth).all()


@pytest.mark.parametrize(("name", "q", "first_loss"), TILTED_LOSSES)
def test_the_losses_from_tilted_traps(name, q, first_loss):
    design = design_of(name)
    unit = 40e-6 / design.layout.sizes[0]
    probe = tw.OperatingPoint(design, "25Mg+", 150, 1e8, unit)
    point = tw.OperatingPoint(design, "25Mg+", 150, 1e8 * (probe.q[0] / q) ** 0.5, unit)
    assert first_loss / 2 < 1e3 * point.usable_depth[0] < 2 * first_loss


@pytest.mark.slow
def test_a_tilted_trap_keeps_its_ions_at_half_the_usable_depth_of_the_chosen_drive():
    point = tw.choose_drive(design_of("tilted triangle"), "25Mg+", 40e-6, 150)
    energies = point.usable_depth[0] * np.repeat([0.5, 2], 16)
    _, positions = point.trajectory(0, energies, periods=100)
    lost_below, lost_above = np.isnan(positions[-1, :, 0]).reshape(2, -1).sum(axis=1)
    assert point.q[0] < 0.25 and lost_below == 0 < lost_above


@pytest.mark.parametrize("name", ["ring", "square 0.5", "close triangle", "chain"])
def test_upright_round_traps_keep_the_higher_limit(name, monkeypatch):
    usable = at_q(design_of(name), 0.4).usable_depth
    monkeypatch.setattr("trapwidgets.ions.traps._LOPSIDED", (2, 3))  # no trap is
    assert (at_q(design_of(name), 0.4).usable_depth == usable).all()


@pytest.mark.parametrize(
    ("name", "megahertz", "reach"), [("ring", 188.8, 0.32), ("square 0.5", 122.2, 0.02)]
)
def test_it_is_where_a_flood_on_a_fine_grid_first_meets_gerlichs_limit(
    name, megahertz, reach, monkeypatch
):
    monkeypatch.setattr("trapwidgets.ions.traps._RESONANCES_FROM", 1)  # that limit comes first here
    monkeypatch.setattr("trapwidgets.ions.traps._STRONG_RESONANCES_FROM", 1)
    point = driven(name, megahertz)
    field, usable = point.design.field, point.usable_depth[0]
    steps = np.mgrid[-1:1:41j, -1:1:41j, -1:1:41j].transpose(1, 2, 3, 0)
    nodes = point.positions[0] + steps * reach + 1e-4
    gradients = field.gradient(nodes)
    strengths = np.linalg.norm(gradients, axis=-1)
    steepness = np.linalg.norm(np.vecdot(field.hessian(nodes), gradients[..., None, :]), axis=-1)
    gerlich = point.drive.q_per_curvature * steepness / strengths
    limit = max(0.65, point.q[0] + 0.43 * (0.908 - point.q[0]))

    def gets_hot(energy):
        pools, _ = ndimage.label(point.electronvolts(strengths**2) < energy, np.ones((3, 3, 3)))
        return gerlich[pools == pools[20, 20, 20]].max() > limit

    assert gets_hot(1.25 * usable) and not gets_hot(0.98 * usable)


@pytest.mark.slow
def test_the_way_to_a_hot_place_may_lead_through_a_null_below_the_search(monkeypatch):
    monkeypatch.setattr("trapwidgets.ions.traps._LIMIT_UNDER_A_COVER", 0.65)  # to go that far
    design = tw.optimize(tw.Lattice.preset("honeycomb", 0.676, 0.923, cover=4.278))
    point = at_q(design, 0.2)
    # The upright plane from a site through two spurious nulls, one above the other.
    feet = point.positions[0] * [1, 1, 0] + np.linspace(0, 0.6, 61)[:, None] * [-0.866, 0.5, 0]
    nodes = feet[:, None] + np.linspace(0.146, 0.746, 61)[:, None] * [0, 0, 1]
    gradients = design.field.gradient(nodes)
    strengths = np.linalg.norm(gradients, axis=-1)
    steepness = np.linalg.norm(
        np.vecdot(design.field.hessian(nodes), gradients[..., None, :]), axis=-1
    )
    gerlich = point.drive.q_per_curvature * steepness / strengths

    def gets_hot(energy):
        pools, _ = ndimage.label(point.electronvolts(strengths**2) < energy, np.ones((3, 3)))
        return gerlich[pools == pools[0, 53]].max() > 0.65

    usable = point.usable_depth[0]
    assert gets_hot(1.05 * usable) and not gets_hot(0.95 * usable)


@pytest.mark.parametrize("q", [0.7, 0.8, 0.857, 0.89])
@pytest.mark.parametrize("case", [("triangular", 0.75), ("square", 0.5), ("honeycomb", 0.6)])
def test_at_a_high_q_it_is_no_higher_than_the_first_hot_place_below_the_site(case, q):
    design = tw.optimize(tw.Lattice.preset(*case), 100)
    point = at_q(design, q)
    below = point.positions[0] - np.geomspace(1e-5, 0.2, 4000)[:, None] * [0, 0, 1]
    gerlich = point.drive.q_per_curvature * np.abs(design.field.hessian(below)[:, 2, 2])
    is_hot = gerlich > q + 0.43 * (0.908 - q)
    assert is_hot.any()
    field = design.field.gradient(below[is_hot.argmax()])
    assert 0 < point.usable_depth[0] < 1.1 * point.electronvolts(field @ field)


@pytest.mark.slow
def test_equal_sites_beside_a_dimple_have_the_same_usable_depth():
    first, second = at_q(tw.optimize(tw.Lattice.preset("honeycomb", 0.42, 3.3)), 0.2).usable_depth
    assert first == pytest.approx(second, rel=0.01)


@pytest.mark.parametrize(("q", "bias"), [(0.5, 0), (0.38, 0), (0.35, 0), (0.4, -1.5)])
@pytest.mark.slow
def test_ions_leave_a_trap_that_was_not_fitted_near_its_usable_depth(q, bias):
    point = at_q(frame(), q, bias=bias)
    assert point.usable_depth[0] < 0.9 * point.depth[0]
    energies = point.usable_depth[0] * np.repeat([1 / 2.5, 2.5], 100)
    _, positions = point.trajectory(0, energies, periods=100)
    lost_below, lost_above = np.isnan(positions[-1, :, 0]).reshape(2, -1).sum(axis=1)
    assert lost_below == 0 < lost_above


@pytest.mark.slow
def test_a_linear_trap_is_heated_too(rails):
    calm, hot = (tw.OperatingPoint(rails, "40Ca+", 100, f, 1e-6) for f in (60e6, 28e6))
    assert calm.usable_depth == pytest.approx(calm.depth) and hot.usable_depth < hot.depth / 3
    energies = hot.usable_depth[0] * np.repeat([1 / 2.5, 2.5], 150)
    _, positions = hot.trajectory(0, energies, periods=150)
    lost_below, lost_above = np.isnan(positions[-1, :, 0]).reshape(2, -1).sum(axis=1)
    assert lost_below == 0 < lost_above


def test_an_unstable_trap_has_no_usable_depth_and_loses_its_ion():
    point = at_q(frame(), 0.95)
    assert point.usable_depth == 0 < point.depth
    times, positions = point.trajectory(0, 1e-6, periods=100)
    assert times[-1] * point.frequency < 30 and np.isfinite(positions).all()


@pytest.mark.slow
def test_a_small_motion_has_the_exact_frequencies_and_its_energy():
    point = at_q(frame(), 0.4, bias=-1)
    times, positions = point.trajectory(0, 1e-5, periods=40, seed=3)
    assert positions.shape == (len(times), 3)
    assert times[-1] == pytest.approx(40 / point.secular[0, 0], rel=1e-3)
    along = (positions - point.positions[0]) @ point.axes[0].T * point.unit
    spectrum = np.abs(np.fft.rfft(along.T * np.hanning(len(times)), 16 * len(times)))
    peaks = np.fft.rfftfreq(16 * len(times), times[1])[spectrum.argmax(axis=1)]
    assert_allclose(peaks, point.mathieu[0], rtol=0.01)

    slow = at_q(frame(), 0.1)
    along = (slow.trajectory(0, 1e-5).positions - slow.positions[0]) @ slow.axes[0].T * slow.unit
    joules = slow.drive.mass * ((2 * np.pi * slow.secular[0] * along) ** 2).mean(axis=0).sum()
    assert joules / slow.drive.charge == pytest.approx(1e-5, rel=0.1)


def test_an_ion_at_rest_in_a_stray_field_has_only_its_micromotion():
    point = at_q(frame(), 0.2, stray=(300, 0, 200), images=False)
    times, positions = point.trajectory(0, 0, periods=10)
    moves = (positions - point.positions[0]) * point.unit
    at_rf = 2 * np.abs(np.exp(2j * np.pi * point.frequency * times) @ moves) / len(times)
    assert_allclose(at_rf, point.micromotion[0], 0.03, 1e-12)
    assert (np.abs(moves).max(axis=0) <= 1.3 * at_rf + 1e-12).all()


def test_the_seed_decides():
    point = at_q(frame(), 0.3)
    first, again, other = (point.trajectory(0, 0.01, 1, seed).positions for seed in (1, 1, 2))
    assert (first == again).all() and not np.allclose(first, other)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((1, 0.01), "site must be within"),
        ((0, -1), "not negative"),
        ((0, np.nan), "finite"),
        ((0, 0.01, 0), "periods must be positive"),
        ((0, 0.01, 1e9), "beyond the limit"),
    ],
)
def test_bad_launches(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        at_q(frame(), 0.3).trajectory(*arguments)


def test_the_drive_is_chosen_by_the_usable_depth():
    design = design_of("close triangle")
    chosen = tw.choose_drive(design, "9Be+", 40e-6)
    others = [at_q(design, q).usable_depth.min() for q in (0.05, 0.08, 0.1, 0.12, 0.15, 0.2, 0.3)]
    assert chosen.holds.all() and chosen.q.max() < 0.2
    assert chosen.usable_depth.min() > 0.95 * max(others)


def test_both_depths_are_told_where_they_differ():
    point = driven("high triangle", 52.3)
    assert re.search(r"usable depth 1.\d* meV, adiabatic depth 27[89] meV", repr(point))
    assert "The depth is about 1." in point._repr_html_() and "loading" in repr(point)
    assert "usable" not in repr(driven("ring", 283.1))


def test_the_verdict_goes_by_the_usable_depth():
    warm = driven("ring", 163.5, temperature=50)  # 10 kT is 43 meV
    assert warm.barrier > 0.3 and not warm.holds.any() and "rf heats" in warm.problems[0]


@pytest.mark.slow
def test_a_bias_is_chosen_together_with_q():
    design = design_of("square 0.5")
    chosen = tw.choose_drive(design, "9Be+", 40e-6, bias=True)
    others = [
        at_q(design, q, bias=share * q * 100 / 8).usable_depth[0]
        for q, share in [
            (0.15, 0.5),
            (0.21, 0.4),
            (0.21, 0.64),
            (0.3, 0.25),
            (0.3, 0.5),
            (0.3, 0.75),
        ]
    ]
    assert chosen.holds.all() and chosen.usable_depth[0] > 0.95 * max(others)


@pytest.mark.slow
def test_the_chosen_bias_is_as_strong_as_its_rules_allow():
    design = tw.optimize(tw.Lattice.preset("honeycomb", 0.67, unit=60e-6))
    plain, chosen = (tw.choose_drive(design, "9Be+", bias=bias) for bias in (False, True))
    for bias in np.linspace(1.1, 1.68, 8):
        typed = tw.OperatingPoint(design, "9Be+", chosen.voltage, chosen.frequency, bias=bias)
        if typed.holds.all() and typed.barrier.min() >= plain.barrier.min():
            assert chosen.usable_depth.min() > 0.98 * typed.usable_depth.min()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lattice", "height", "cover", "q", "bias"),
    [
        ("square", 0.5, 25, 0.14, -0.79),
        ("triangular", 0.5, 5, 0.21, -0.39),
        ("kagome", 0.4, None, 0.25, 1.41),
    ],
)
def test_a_bias_under_which_the_rf_heats_is_chosen_with_its_q(lattice, height, cover, q, bias):
    # q and the bias are the best of a scan over 6 × 12 drives.
    design = tw.optimize(tw.Lattice.preset(lattice, height, cover=cover, unit=40e-6))
    plain, chosen = (
        tw.choose_drive(design, "9Be+", max_voltage=100, bias=choice) for choice in (False, True)
    )
    frequency = plain.frequency * np.sqrt(plain.q.max() / q)
    scanned = tw.OperatingPoint(design, "9Be+", 100, frequency, bias=bias)
    assert scanned.usable_depth.min() > 1.4 * plain.usable_depth.min()
    assert chosen.usable_depth.min() > 0.9 * scanned.usable_depth.min()
    assert chosen.barrier.min() >= plain.barrier.min()


@pytest.mark.parametrize("q", [0.64, 0.79, 0.8])
@pytest.mark.slow
def test_no_ion_is_lost_at_half_the_usable_depth_beside_a_resonance(q):
    point = at_q(frame(), q)
    energies = point.usable_depth[0] * np.repeat([0.5, 300], 24)
    _, positions = point.trajectory(0, energies, periods=300)
    lost_below, lost_above = np.isnan(positions[-1, :, 0]).reshape(2, -1).sum(axis=1)
    assert lost_below == 0 < lost_above


@pytest.mark.slow
def test_no_ion_is_lost_at_half_the_usable_depth_under_a_cover():
    design = tw.optimize(tw.Lattice.preset("square", 0.36, cover=2.1, unit=40e-6 / 0.36), 60)
    point = at_q(design, 0.3)
    assert point.usable_depth[0] < point.depth[0] / 2
    _, positions = point.trajectory(0, np.full(16, point.usable_depth[0] / 2), periods=100)
    assert np.isfinite(positions[-1]).all()
