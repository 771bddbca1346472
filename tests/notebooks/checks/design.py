"""What must hold at the end of the design examples.

Each function runs in its notebook's kernel, and its arguments are that notebook's variables.
"""

import numpy as np
from pytest import approx
from scipy.optimize import minimize

import trapwidgets as tw


def check_triangle(price, point, compensation, compensated, loaded):
    assert (tw.OperatingPoint(loaded).positions == compensated.positions).all()
    assert 0 <= price < 0.1 and point.stable.all() and 2e6 < point.secular.min() < 4e6
    assert compensation.cancelled and len(compensation.voltages) == 9


def check_foundry(unruled, metal, report, design, point, chip, shifts, errors):
    assert unruled.narrowest < metal <= report.narrowest and design.rule.cost < 0.05
    assert report.trapping == len(report.sites) == 7 and point.holds.all()
    assert chip.kappa == approx(design.kappa, rel=0.01) and shifts.max() < 0.01
    assert all("OperatingPoint" in note for note in errors.notes)
    assert errors.over_etched.distance.max() < 1


def check_simulator(found, point, tuned, crystal, in_plane, bonds, ising, loaded, report):
    assert not tw.Crystal(point).bonds.query("tunable and mode < 2").resonant.all()
    assert in_plane.resonant.all() and len(bonds) == 12 and bonds.swaps.min() > 0.85 * found.value
    assert tuned.usable_depth.min() > 0.02 and report.trapping == 7
    assert (tw.OperatingPoint(loaded).secular == tuned.secular).all()

    etched = tw.tolerance(tuned, 0.1).over_etched
    assert etched.holds.all() and etched.detuning[:, 0].max() > 5 * bonds.exchange.max()

    # Far from the modes, the couplings are those of dipoles along x.
    ways = crystal.positions[1:] - crystal.positions[0]
    dipolar = 1 - 3 * (ways[:, 0] / np.linalg.norm(ways, axis=1)) ** 2
    assert (np.sign(ising[0, 1:]) == np.sign(dipolar)).all()


def check_truncation(table, truncated, optimised, same_area, periodic, growth, infinite):
    assert (table["truncated lattice", "null off by, % of z"] > 10).all()
    assert np.ptp(truncated.kappa) > 0.01 and np.ptp(optimised.kappa) < 1e-12
    assert optimised.kappa[0] > same_area.kappa[0] > periodic.kappa[0]
    assert np.allclose(growth["κ"][[19, 37]], [0.19799, 0.17485], rtol=2e-3)
    assert all(column.is_monotonic_decreasing for _, column in growth.items())
    assert (growth["η, corner"] > growth["η, middle"]).all()
    assert round(growth["κ"][217] / infinite.kappa[0]) == 5
    assert growth["η, middle"][217] > 200 * tw.trap_depth(infinite)[0].eta


def check_compensation(design, point, afterwards, beforehand, with_pads, lattice):
    def level(r):
        return 1e10 * design.field.pseudopotential(r)

    start = design.nulls[0] + (-2e-4, -1.3e-3, 1.9e-3)
    simplex = {"initial_simplex": start + 1e-5 * np.eye(4, 3), "xatol": 1e-8}
    dimple = minimize(level, start, method="Nelder-Mead", options=simplex).x
    assert round(40 * np.linalg.norm(dimple - design.nulls[0]), 1) == 0.1
    assert np.linalg.norm(point.displacement[0]) > 1e-6
    assert afterwards.cancelled and beforehand.cancelled and with_pads.kappa[0] < design.kappa[0]
    assert 2 * tw.coulomb_forces(lattice)[:, 2] == approx([-23.8292, -8.13528], rel=1e-5)


def check_anharmonicity(left, table, harmonic):
    assert left < 1e-6 and table["κ"].is_monotonic_decreasing and 45 < table["price, %"][0] < 55
    assert [trap.position[2] < 1 for trap in tw.find_spurious(harmonic)] == [True]


def check_electrode_set(design, curvature, off_centre):
    assert design.pattern.tolist() == [1] * 5 + [0] * 8 + [1] * 5
    edge = np.cos(np.radians(50))
    assert curvature == approx(5 * (edge - edge**3), rel=1e-4)
    assert off_centre.unrailed and tw.trap_depth(design)[0].at_boundary


def check_five_wire(
    rf_only, design, guess, point, chain, crystals, knobs, moved, shaken, expected, ripple
):
    assert not rf_only.holds[0] and design.nulls[0, 2] == approx(80, rel=1e-3)
    assert tw.Crystal(guess).frequencies == approx([1.1390e6, 4.7490e6, 4.9599e6], rel=1e-3)
    assert point.holds[0] and point.secular[0, 0] == approx(1e6, rel=1e-4)
    assert chain.frequencies[:2] == approx([1e6, 3**0.5 * 1e6], rel=2e-3)
    assert (point.mathieu / point.secular)[0, 1:].round(2).tolist() == [1.03, 1.03]
    assert [np.ptp(c.positions[:, 1]) > 0.01 for c in crystals.values()] == [False, True, True]
    assert knobs.possible.all() and (moved, shaken) == approx((expected, ripple), rel=5e-3)


def check_bias(table, chosen, static, others, layouts, under_cover, plain):
    usable = table["usable depth, meV"]
    assert round(usable.max() / usable[0]) == 2
    assert 1e3 * chosen.usable_depth[0] / usable[0] == approx(3.5, abs=0.05)
    gains = table["adiabatic depth, meV"] / table["adiabatic depth, meV"][0]
    assert gains[[0.25, 0.5, 0.9]].tolist() == approx([1.95, 3.89, 7.01], rel=0.03)
    radial = table["radial, MHz"].to_numpy()
    assert radial == approx(radial[0] * np.sqrt(1 - table.index.to_numpy()), rel=1e-3)
    assert chosen.secular[0, 0] == approx(plain.secular[0, 0] / 2, rel=1e-3) and table.holds.all()
    assert [chosen.bias * static[-1], chosen.depth[0]] == approx([0.0072] * 2, rel=0.01)
    kagome, three = (others.loc[name] for name in layouts)
    assert kagome[["spurious nulls", "dimples"]].to_numpy().tolist() == [[2, 0], [2, 0], [0, 6]]
    deeper, higher = (three.iloc[-1] > three.iloc[0])[["adiabatic depth, meV", "barrier, meV"]]
    assert deeper and not higher
    assert under_cover.bias < 0 < chosen.bias
    assert round(under_cover.usable_depth[0] / chosen.usable_depth[0]) == 4


def check_phonons(
    rates, point, shares, crystal, detuning, detuned, times, three, corners, lattice, held
):
    exchange, free, split = rates.to_numpy().T[1:4]
    assert point.holds.all() and exchange == approx(split, rel=1e-3)
    assert exchange / free == approx([1.018, 0.9, 0.9], abs=0.03)
    assert round(exchange[0] / free[0], 2) == 1.02
    assert shares(crystal, crystal.swap_time[0, 1, 0, :1])[0, 1] == approx(1, abs=1e-3)
    assert detuning == approx(4e3, rel=0.02) and shares(detuned, times)[:, 1].max() < 0.5
    assert (np.diff(three.frequencies[:6]) < 100).tolist() == [False, True, False, True, False]
    assert corners[:, 2].argmin() == 2 and np.ptp(corners[:, 2]) > 4 * lattice.exchange[0, 0, 2, 2]
    assert round(corners[0, 2] / held.secular[0, 2], 2) == 1.03 and round(held.depth[0], 4) == 2e-4


def check_shapes(comparison, kappa):
    assert comparison["κ"].tolist()[:3] == approx([0.082, 0.191, 0.182], rel=0.015)
    assert comparison["spurious nulls"].tolist()[1:3] == [1, 0]
    assert comparison["barrier (meV)"]["alternative 1"] > 4 * comparison["barrier (meV)"]["free"]
    assert (kappa[:, "free"] > 0.999 * kappa[:, "given"]).all()
