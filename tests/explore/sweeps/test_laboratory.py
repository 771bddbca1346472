"""Sweeps in the lab's units, against the same points worked out one by one."""

import numpy as np
import pytest
from scipy import constants

import trapwidgets as tw
from trapwidgets.explore.recipes import steps
from trapwidgets.explore.sweeps.running import worker_count
from trapwidgets.method.traps import confinement

LAB = {"ion": "9Be+", "unit": 40e-6, "progress": False}


def test_a_chosen_drive_gives_the_figures_of_choose_drive():
    (row,) = tw.sweep(lattice="square", height=0.4, max_voltage=80, **LAB).itertuples()
    design = tw.optimize(tw.Lattice.preset("square", 0.4))
    point = tw.choose_drive(design, "9Be+", 40e-6, 80)
    assert (row.voltage, row.frequency, row.holds) == (80, point.frequency, True)
    assert (row.secular, row.q) == pytest.approx((point.secular.min(), point.q[0]))
    assert row.depth_ev == pytest.approx(point.usable_depth[0])
    assert row.exchange == pytest.approx(np.abs(tw.Crystal(point).exchange).max(), rel=1e-6)


def test_a_fixed_drive_that_fails_is_a_row_and_no_error():
    table = tw.sweep(lattice="square", height=0.5, voltage=100, frequency=[173e6, 50e6], **LAB)
    assert table.holds.tolist() == [True, False] and table.error.isna().all()
    assert table.q.tolist() == pytest.approx([0.299, 0.299 * (173 / 50) ** 2], rel=5e-3)
    assert table.depth_ev[1] == 0 and table[["secular", "exchange"]].loc[1].isna().all()


def test_a_bias_is_given_or_chosen():
    settings = {"lattice": "square", "height": 0.5, "max_voltage": 100} | LAB
    plain, biased = tw.sweep(**settings, bias=[0, 1]).depth_ev
    (chosen,) = tw.sweep(**settings, bias=True).itertuples()
    assert plain < biased < chosen.depth_ev and chosen.bias_volts > 1


def test_finite_arrays_need_no_function():
    table = tw.sweep(arrangement="chain", count=[1, 2], spacing=80, height=40, progress=False)
    pair = tw.optimize(tw.FiniteArray.chain(2, 80, 40))
    assert table["count"].tolist() == [1, 2, 2]
    assert table.kappa.tolist() == pytest.approx([0.2979, *pair.kappa], rel=3e-3)


def test_suppression_and_rules_are_parameters():
    table = tw.sweep(
        lattice="square", height=0.3, suppress=[False, True], spurious=True, progress=False
    )
    assert table.spurious.tolist() == [2, 0] and table.kappa.is_monotonic_decreasing
    (ruled,) = tw.sweep(lattice="square", height=0.3, min_feature=0.1, progress=False).kappa
    assert ruled == tw.optimize(tw.Lattice.preset("square", 0.3), min_feature=0.1).kappa[0]


def test_a_name_that_the_layout_function_takes_goes_to_it_alone():
    def layout(unit):
        return tw.Lattice.preset("square", unit)

    table = tw.sweep(layout, unit=[0.5], progress=False)
    assert list(table) == ["unit", "site", "kappa", "error"]
    assert table.kappa[0] == pytest.approx(0.041621, rel=3e-3)


@pytest.mark.parametrize(
    "change", [{"ion": "25Mg+"}, {"max_voltage": 50}, {"unit": 80e-6}, {"min_feature": 0.1}]
)
@pytest.mark.slow
def test_no_file_answers_for_another_ion_drive_or_rule(tmp_path, change):
    settings = {"lattice": "square", "height": 0.5, "max_voltage": 100} | LAB
    first = tw.sweep(**settings, file=tmp_path / "a.sweep")
    assert tw.sweep(**settings, file=tmp_path / "a.sweep").equals(first)
    resumed = tw.sweep(**settings | change, file=tmp_path / "a.sweep")
    assert resumed.equals(tw.sweep(**settings | change))
    assert resumed.secular[0] != first.secular[0]


def test_a_drive_is_either_given_or_chosen():
    with pytest.raises(ValueError, match="either voltage and frequency, or max_voltage"):
        tw.sweep(height=[0.5], voltage=50, max_voltage=100, **LAB)


@pytest.mark.parametrize("lattice", ["triangular", "honeycomb"])
def test_the_exchange_of_round_wells_is_that_along_their_bond(lattice):
    table = tw.sweep(lattice=lattice, height=0.45, max_voltage=100, **LAB)
    # Two dipoles in line, with their images in the chip.
    strength = constants.e**2 / (4 * np.pi * constants.epsilon_0 * 40e-6**3)
    mirrored = 1 + (2 * 0.45) ** 2
    coupling = strength * (2 - 3 / mirrored**2.5 + 1 / mirrored**1.5)
    expected = coupling / (9.0116 * constants.atomic_mass * 4 * np.pi**2 * table.secular)
    np.testing.assert_allclose(table.exchange, expected, rtol=2e-3)


def test_the_ions_height_and_q_are_held_as_the_lattice_changes():
    lab = {"ion": "25Mg+", "ion_height": 30e-6, "q": 0.15, "max_voltage": 120, "progress": False}
    table = tw.sweep(lattice="square", height=[0.3, 0.5], **lab)
    assert table.unit.tolist() == pytest.approx([100e-6, 60e-6]) and (table.voltage == 120).all()
    design = tw.optimize(tw.Lattice.preset("square", 0.5))
    point = tw.OperatingPoint(design, "25Mg+", 120, table.frequency[1], 60e-6)
    assert (point.q[0], point.barrier[0]) == pytest.approx((0.15, table.barrier_ev[1]))


def test_equivalent_sites_exchange_alike_and_as_the_crystal_says():
    table = tw.sweep(lattice="kagome", height=0.25, **LAB)
    assert np.ptp(table.exchange) < 1e-3 * table.exchange[0]
    point = tw.choose_drive(tw.optimize(tw.Lattice.preset("kagome", 0.25)), "9Be+", 40e-6)
    crystal = tw.Crystal(point)
    assert crystal.swap_time[0, 1].min() == pytest.approx(0.5 / table.exchange[0], rel=1e-3)
    assert f"exchange at {table.exchange.min():.3g} Hz" in repr(crystal)


def test_only_modes_in_resonance_exchange():
    table = tw.sweep(lattice="honeycomb", height=0.4, strength=[0.5, 0.7, 1, 2], **LAB)
    octave, detuned, equal, swapped = table.groupby("strength").exchange.min()
    assert detuned == 0 and 0 < octave < equal / 2 and swapped == pytest.approx(octave, rel=1e-3)
    depths = table.groupby("strength").depth_ev.min()
    assert depths[0.5] == pytest.approx(depths[2], rel=0.01)


def test_points_that_share_a_design_solve_and_search_it_once(monkeypatch):
    calls = []

    def counted(module, name):
        original = getattr(module, name)
        monkeypatch.setattr(
            module, name, lambda *a, **k: (calls.append(name), original(*a, **k))[1]
        )

    counted(steps, "optimum_of")
    counted(confinement, "Wells")
    counted(confinement, "heating_levels")
    ions = ["9Be+", "25Mg+", "40Ca+"]
    tw.sweep(
        ion=ions,
        unit=100e-6,
        max_voltage=[50, 100],
        lattice="square",
        height=[0.3, 0.4, 0.5],
        progress=False,
    )
    assert sorted(calls) == ["Wells"] * 3 + ["heating_levels"] * 3 + ["optimum_of"] * 3


def test_the_workers_fit_into_the_memory(monkeypatch):
    monkeypatch.setenv("MEM_LIMIT", str(2**29))
    assert worker_count() == 1


def test_where_no_drive_holds_the_deepest_is_named_with_a_remedy():
    faint = tw.optimize(tw.Lattice.preset("bilayer", 0.93, 1, 48, strength=0.52))
    with pytest.raises(ValueError, match=r"They would hold|Try lower") as error:
        tw.choose_drive(faint, "88Sr+", 53e-6, 200)
    assert "choose_drive" not in str(error.value)
    named = 1e6 * float(str(error.value).split(" at ")[1].split(" MHz")[0])
    depths = [
        tw.OperatingPoint(faint, "88Sr+", 200, f, 53e-6).usable_depth.min() for f in (named, 3.6e6)
    ]
    assert depths[0] > 0.7 * depths[1]
