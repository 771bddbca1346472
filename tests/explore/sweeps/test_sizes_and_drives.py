"""A sweep guesses no size, ion or drive; nor does its file, and a search's winner keeps them."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import trapwidgets as tw
from trapwidgets.explore.sweeps.laboratory import drive_rows

# Written when a sweep could leave out 100 µm, "9Be+", 50 V and 200 MHz.
WITH_DEFAULTS = Path(__file__).parent / "with-defaults"
QUICK = {"resolution": 24, "progress": False}
SQUARE = {"lattice": "square", "height": 0.5} | QUICK
LONE = {"arrangement": "chain", "count": 1, "height": 40, "max_voltage": 80} | QUICK
BERYLLIUM = {"ion": "9Be+", "unit": 100e-6}


def function_of(unit):
    def square(height):
        return tw.Lattice.preset("square", height, unit=unit)

    square.__qualname__ = "square"  # by which a file knows it
    return {"layout": square, "height": 0.5} | QUICK


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (SQUARE | {"ion": "9Be+"}, r"needs the real size.*unit=40e-6"),
        (function_of(None) | {"ion": "9Be+"}, "needs the real size"),
        (SQUARE | {"unit": 40e-6, "max_voltage": 80}, "no ion is given"),
        (SQUARE | {"unit": 40e-6, "voltage": 50, "frequency": 2e8}, "no ion is given"),
        (SQUARE | {"ion_height": 30e-6, "q": 0.2}, "no ion is given"),
        (SQUARE | {"unit": 40e-6, "bias": True}, "no ion is given"),
        (LONE, "no ion is given"),
        (SQUARE | {"unit": 40e-6, "ion": None}, "no ion is given"),
        (SQUARE | BERYLLIUM | {"voltage": 50}, "needs both voltage and frequency"),
        (SQUARE | BERYLLIUM | {"frequency": 2e8}, "needs both voltage and frequency"),
    ],
)
def test_what_is_missing_is_asked_for_before_a_file_is_made(tmp_path, call, cause):
    with pytest.raises(ValueError, match=cause):
        tw.sweep(**call, file=tmp_path / "a.sweep")
    with pytest.raises(ValueError, match=cause):
        tw.search(maximize="kappa", **call, file=tmp_path / "a.sweep")
    assert not list(tmp_path.iterdir())


def test_the_layouts_own_size_is_used_and_an_explicit_one_wins():
    def secular(own, **size):
        return tw.sweep(**function_of(own), ion="9Be+", **size).secular[0]

    assert secular(40e-6) == secular(None, unit=40e-6) == secular(70e-6, unit=40e-6)
    assert secular(70e-6, ion_height=20e-6) == secular(40e-6) != secular(70e-6)


def test_an_arrangement_is_in_micrometres():
    design = tw.optimize(tw.FiniteArray.chain(1, 80, 40, unit=1e-6), 24)
    point = tw.choose_drive(design, "9Be+", max_voltage=80)
    assert tw.sweep(**LONE, ion="9Be+").frequency[0] == pytest.approx(point.frequency, rel=1e-9)


@pytest.mark.parametrize("arrangement", ["chain", "polygon", "kagome"])
@pytest.mark.parametrize("name", ["spacing", "min_feature", "lead"])
def test_metres_among_micrometres_are_the_error_of_their_row(arrangement, name):
    table = tw.sweep(arrangement=arrangement, count=3, height=40, **{name: 20e-6}, **QUICK)
    assert "typed in metres" in table.error[0]


def test_a_file_never_answers_for_a_layout_that_has_changed_its_size(tmp_path):
    tables = [
        tw.sweep(**function_of(unit), ion="9Be+", file=tmp_path / "a.sweep")
        for unit in (40e-6, 80e-6)
    ]
    assert tables[0].frequency[0] == pytest.approx(2 * tables[1].frequency[0])


def resumed(folder, name, call):
    """The table, and whether it all came from the old file."""
    path = Path(shutil.copy(WITH_DEFAULTS / f"{name}.sweep", folder))
    before = path.read_bytes()
    table = tw.sweep(**call, file=path)
    return table, path.read_bytes() == before


def as_fresh(table, call):
    assert table.error.isna().all()
    pd.testing.assert_frame_equal(table, tw.sweep(**call), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("drives", SQUARE | {"ion": "25Mg+", "unit": 100e-6}),
        ("drives", SQUARE | BERYLLIUM | {"max_voltage": 80}),
        ("drives", SQUARE | {"ion": "9Be+", "unit": 40e-6}),
        ("drives", SQUARE | BERYLLIUM | {"voltage": 90, "frequency": 200e6}),
        ("drives", SQUARE | BERYLLIUM | {"voltage": 50, "frequency": 60e6}),
        ("drives", SQUARE | {"ion": "40Ca+", "unit": 60e-6, "voltage": 100, "frequency": 50e6}),
        ("drives", SQUARE | {"ion": "9Be+", "ion_height": 30e-6, "q": 0.2}),
        ("array", LONE | {"ion": "9Be+"}),
        ("array", LONE | {"ion": "9Be+", "unit": 1e-6}),
        ("function", function_of(None) | {"ion": "25Mg+", "unit": 100e-6}),
        ("function", function_of(100e-6) | {"ion": "25Mg+"}),
    ],
)
def test_an_old_file_resumes_once_the_call_says_what_it_left_out(tmp_path, name, call):
    table, is_from_the_file = resumed(tmp_path, name, call)
    assert is_from_the_file
    as_fresh(table, call)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("drives", SQUARE | {"ion": "25Mg+", "unit": 40e-6}),
        ("drives", SQUARE | {"ion": "25Mg+", "ion_height": 30e-6}),
        ("drives", SQUARE | {"ion": "40Ca+", "unit": 100e-6, "max_voltage": 80}),
        ("drives", SQUARE | {"ion": "9Be+", "unit": 40e-6, "max_voltage": 80}),
        ("drives", SQUARE | {"ion": "9Be+", "unit": 40e-6, "voltage": 50, "frequency": 200e6}),
        ("drives", SQUARE | BERYLLIUM | {"voltage": 90, "frequency": 60e6}),
        ("drives", SQUARE | {"ion": "25Mg+", "ion_height": 30e-6, "q": 0.2}),
        ("drives", SQUARE | BERYLLIUM | {"bias": 1}),
        ("drives", SQUARE | BERYLLIUM | {"bias": True}),  # its bias may have been too weak
        ("array", LONE | {"ion": "25Mg+"}),
        ("array", LONE | {"ion": "9Be+", "unit": 2e-6}),
        ("function", function_of(40e-6) | {"ion": "25Mg+"}),
        ("function", function_of(100e-6) | {"ion": "25Mg+", "unit": 40e-6}),
    ],
)
def test_an_old_file_never_answers_for_another_size_ion_or_drive(tmp_path, name, call):
    table, is_from_the_file = resumed(tmp_path, name, call)
    assert not is_from_the_file
    as_fresh(table, call)


@pytest.mark.parametrize(
    "held",
    [
        {"lattice": "square", "ion_height": 30e-6, "max_voltage": 120},
        {"lattice": "square", "unit": 60e-6, "bias": True},
        {"lattice": "honeycomb", "unit": 60e-6, "voltage": 100, "frequency": 150e6},
        {"layout": function_of(60e-6)["layout"]},
    ],
    ids=["height held", "bias chosen", "typed", "own size"],
)
def test_a_winner_carries_its_size_and_drive_and_gives_exactly_its_row(tmp_path, held):
    shallow = {"depth_ev": 1e-4, "barrier_ev": 1e-5}
    goal = {"maximize": "exchange", "at_least": shallow}
    found = tw.search(**goal, height=[0.31, 0.37], ion="25Mg+", **held, **QUICK)
    height = found.parameters["height"]
    rows = found.table[found.table.height == height]
    assert found.design.layout.unit == pytest.approx(
        30e-6 / height if "ion_height" in held else 6e-5
    )
    tw.save(found.design, tmp_path / "a.trap")
    loaded = tw.load(tmp_path / "a.trap")
    for point in found.point, tw.OperatingPoint(found.design), tw.OperatingPoint(loaded):
        again = pd.DataFrame(drive_rows(point))
        assert again.exchange.min() == found.value
        for name in "voltage", "frequency", "secular", "q", "depth_ev", "barrier_ev", "exchange":
            assert again[name].tolist() == rows[name].tolist(), name


def test_a_winner_without_an_ion_has_only_the_size_that_it_was_given():
    plain = tw.search(maximize="kappa", **SQUARE).design
    sized = tw.search(maximize="kappa", **SQUARE, unit=40e-6).design
    assert (plain.layout.unit, sized.layout.unit) == (None, 40e-6)
    assert plain.settings is sized.settings is None
