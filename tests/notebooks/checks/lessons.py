"""What must hold at the end of the lessons, after their worked answers.

Each function runs in its notebook's kernel, and its arguments are that notebook's variables.
"""

import numpy as np
import pytest
from pytest import approx
from scipy import constants

import trapwidgets as tw


def check_oscillating_field(
    q_accurate, q_lost, beta, q_least, q_calcium, shift, ripple, cooled, trap
):
    assert (round(q_accurate, 2), round(q_lost, 3)) == (0.22, 0.908) and np.nanmax(beta) > 0.99
    assert (2 / tw.mathieu_exponent(0, np.array([0.1, 0.2, 0.4]))).round().tolist() == [28, 14, 7]
    assert np.isnan(tw.mathieu_exponent(0.1, 0.85))
    assert (round(q_least, 2), round(q_calcium, 2)) == (0.2, 0.37)
    assert (round(1e9 * shift), round(ripple)) == (229, 34)
    settled = cooled(0.09)[1][-40:]
    assert np.ptp(settled) / 2 == approx(0.3 / 2 * settled.mean(), rel=0.05)
    trap.q, trap.a = 0.1, 0
    trap.wait()
    start, half_period = np.interp([0, 0.5], trap.time, trap.position)
    assert round((half_period - start) / 2, 2) == 0.05


def check_one_ring(
    large, small, factor, etas, kappas, rings, ring_trap, one_ion, frame, joules, depth
):
    assert np.isclose(large.nulls[0, 2], 2 * small.nulls[0, 2])
    assert np.isclose(large.kappa[0], small.kappa[0]) and np.isclose(factor, 0.25)
    best = tw.isolated_ring()
    assert round(best.radii[1] / best.radii[0], 2) == 4.98 and etas.argmax() > kappas.argmax()
    assert [round(tw.trap_depth(d)[0].saddle[2] / d.nulls[0, 2]) for d in rings[:7]] == [2] * 7
    assert 0.7 < ring_trap(0.99, 1).nulls[0, 2] < 0.71
    assert round(tw.evaluate(one_ion, frame).kappa[0], 2) == 0.29
    assert round(tw.optimize(one_ion).kappa[0], 3) == 0.298
    assert (round(joules / constants.e, 1), round(depth)) == (4.7, 92)


def check_lattices(
    copied_rings, k, predicted, high, low, ratio, honeycomb, triangular, highest, swaps, lab
):
    large = tw.sweep(height=swaps.idxmax(), ion_height=60e-6, **lab)
    small = tw.sweep(height=swaps.idxmax(), ion_height=30e-6, **lab)
    assert swaps.idxmax() == 0.9 and small.depth_ev[0] < 1e-4
    for rate in "exchange", "heating":
        assert round(small[rate][0] / large[rate][0]) == 4
    shifts = [copied_rings(z).nulls[0, 2] / z - 1 for z in (0.02, 0.04, 0.05, 0.1)]
    assert np.round(shifts[2:], 2).tolist() == [0.01, 0.13] and round(shifts[1] / shifts[0]) == 8
    assert np.isnan(copied_rings(0.14).kappa[0])
    assert 0.02 < k[0, 0] / k[1, 0] * np.exp(-0.2 * (k[1, 0] - k[0, 0])) < 0.03
    assert (round(predicted, 4), round(high / low, 4), round(ratio)) == (0.0265, 0.0263, 67)
    assert [round(d.field.dominant_wavenumber(), 2) for d in (honeycomb, triangular)] == [
        7.26,
        12.57,
    ]
    assert (round(highest, 2), round(40 / highest)) == (0.56, 72)


def check_linear_program(
    edges, theta, grey, switching, pattern, A, program, C, b, bounds, designs, gain, kagome, swapped
):
    inner, outer = edges[np.flatnonzero(theta)[[0, -1]] + (0, 1)]
    assert grey == 1 and (inner, outer) == approx((0.68, 3.38), abs=0.05)
    assert (theta[switching > 1e-9] == 1).all() and not theta[switching < -1e-9].any()
    assert np.allclose(A @ pattern, C * b)
    assert np.allclose(A @ program.design.pattern.ravel(), C * b)
    assert np.isclose(np.maximum(program.dual @ A, 0).sum(), C) and (bounds > C).all()
    y = np.random.default_rng(0).normal(size=(1000, 8))
    assert (np.maximum(y / (y @ b)[:, None] @ A, 0).sum(axis=1) > C).all()
    assert designs[0].kappa[0] < designs[1].kappa[0] < designs[2].kappa[0] and round(gain, 1) == 3.3
    assert all(((d.pattern > 0) & (d.pattern < 1)).sum() <= 8 for d in designs)
    assert np.count_nonzero(kagome.pattern % 1) <= 24 and np.allclose(A @ swapped, -C * b)


def check_spurious_traps(explorer, clean, higher, smooth, cut, seven, design, window, point):
    explorer.wait()
    assert explorer.point.holds.all()
    costs = [round(100 * d.suppression.cost, 1) for d in (clean, higher, smooth)]
    assert costs == [3.2, 17.5, 3.6]
    explorer.suppress = True
    for height, cost in (0.75, 3.6), (1, 18.3):
        explorer.height = height
        explorer.wait()
        assert round(100 * explorer.design.suppression.cost, 1) == cost
    assert clean.suppression.minima and not smooth.suppression.minima
    assert np.isnan(cut.kappa[0]) and seven.kappa[0] > design.kappa[0]
    assert (np.array(window.frequency) / 1e6).round(1).tolist() == [14.6, 20.5]
    assert point.stable.all() and not point.spurious.stable.any() and point.q[0] > 0.5
    assert tw.OperatingPoint(design, "9Be+", 100, window.frequency[1]).q[0] > 0.45
    heated = tw.OperatingPoint(design, "9Be+", 100, 15e6)
    assert heated.stable.all() and not heated.holds.any()


def check_holding_an_ion(
    design, view, drive, shares, lost, points, raised, crystal, pair, heavy, light, kelvin
):
    assert tw.OperatingPoint(design, view.ion, view.voltage, view.frequency).holds.all()
    usual, smaller, stronger = drive(173), drive(346, unit=20e-6), drive(245, voltage=200)
    assert [p.q[0] for p in (usual, smaller, stronger)] == approx([0.3] * 3, rel=0.01)
    assert [p.depth[0] / usual.depth[0] for p in (smaller, stronger)] == approx([1, 2], rel=0.01)
    slow = drive(120)
    assert round(slow.depth[0] / usual.depth[0]) == 2
    assert slow.depth[0] / slow.usable_depth[0] == approx(50, abs=5)
    assert 0.05 < shares[lost[120] > 0].min() <= 0.2 and lost[120][shares >= 0.5].mean() > 0.5
    assert not lost[173][shares <= 0.5].any()
    assert all(p.stable[0] for p in points) and [p.holds[0] for p in points] == [True] * 5 + [False]
    assert points[0].barrier[0] > 0.01 > points[1].barrier[0]
    with pytest.raises(ValueError):
        tw.choose_drive(raised, "9Be+")
    assert [drive(173, bias=volts).stable[0] for volts in (3.65, 3.75)] == [True, False]
    assert [left @ right > 0 for left, right in crystal.modes] == [1, 0, 0, 1, 0, 1]
    softer = tw.Crystal(tw.OperatingPoint(pair, "9Be+", 20, 100e6))
    assert (
        crystal.point.holds.all() and softer.swap_time[0, 1, 0, 0] < crystal.swap_time[0, 1, 0, 0]
    )
    assert heavy.depth == approx(light.depth, rel=0.01) and round(kelvin, 1) == 2.4
    assert round(1e3 * drive(134, 60).depth[0], 1) == 1.2
    at_usual_q = [drive(134, 60, bias=volts).usable_depth[0] for volts in (0.5, 0.7, 0.9, 1.2)]
    assert round(1e3 * max(at_usual_q), 1) == 2.9
