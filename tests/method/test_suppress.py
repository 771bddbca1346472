"""Removing spurious traps."""

import dataclasses
from itertools import takewhile

import pytest

import trapwidgets as tw
from trapwidgets.chips.rules.apply import with_rule

preset = tw.Lattice.preset


# The paper's 0.07 %, 0.04 %, 4 % and 18 %, up to their rounding.
@pytest.mark.parametrize(
    ("name", "height", "price"),
    [
        ("square", 0.2, 0.00075),
        ("square", 0.3, 0.00045),
        ("triangular", 0.75, 0.045),
        ("triangular", 1, 0.185),
    ],
)
def test_cases_of_the_paper(name, height, price):
    design = tw.optimize(preset(name, height))
    clean = tw.suppress_spurious(design)
    report = clean.suppression
    assert report.cost == pytest.approx(1 - clean.kappa[0] / design.kappa[0])
    assert 0 < report.cost < price
    assert clean.gap < 1e-6
    assert report.removed
    assert not report.remaining
    assert tw.find_spurious(tw.evaluate(design.layout, clean.electrodes)) == []


@pytest.mark.parametrize(
    "layout",
    [preset("square", 0.25), preset("triangular", 0.85), tw.FiniteArray.chain(2, 1, 1)],
    ids=["square", "triangular", "finite"],
)
@pytest.mark.slow
def test_other_layouts(layout):
    design = tw.optimize(layout)
    assert tw.find_spurious(design)
    assert tw.find_spurious(tw.suppress_spurious(design)) == []


def test_shallow_minima_are_reported_and_can_be_paid_for():
    design = tw.optimize(preset("triangular", 0.75))
    cheap, dear = tw.suppress_spurious(design), tw.suppress_spurious(design, minima=True)
    assert cheap.suppression.minima
    for trap in cheap.suppression.minima:
        assert not trap.is_null
        assert 0 < trap.eta < tw.trap_depth(cheap)[0].eta
    assert tw.find_spurious(dear, minima=True) == []
    assert dear.kappa < cheap.kappa


def test_says_which_traps_remain():
    design = tw.optimize(preset("triangular", 1), 100)
    with pytest.warns(UserWarning, match="remain at"):
        kept = tw.suppress_spurious(design, max_cost=0.01)
    assert len(kept.suppression.remaining) == 3


def test_nothing_to_remove_costs_nothing():
    assert tw.suppress_spurious(tw.optimize(preset("square", 0.5), 60)).suppression.cost == 0


@pytest.mark.parametrize("option", [{"margin": 0}, {"max_cost": 2}])
def test_bad_options(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        tw.suppress_spurious(tw.optimize(preset("square", 0.5), 30), **option)


def test_nulls_that_stay_do_not_count_as_removed():
    with pytest.warns(UserWarning, match="No null could be removed"):
        report = tw.suppress_spurious(tw.optimize(tw.Lattice.preset("kagome", 0.3), 80)).suppression
    assert (len(report.removed), len(report.remaining)) == (0, 2)


def test_replacing_given_electrodes_is_said_and_stays_said():
    once = tw.suppress_spurious(tw.optimize_rings(tw.Lattice.preset("square", 0.3)))
    for design in once, tw.suppress_spurious(once):
        assert "replaced by their layout's optimum" in design.notes[0]


def test_refinements_keep_the_settings_and_add_up_their_reports():
    settings = {"ion": "25Mg+", "voltage": 80, "frequency": 50e6, "unit": 60e-6, "bias": 0}
    design = dataclasses.replace(tw.optimize(preset("triangular", 0.75), 100), settings=settings)
    once = tw.suppress_spurious(design)
    twice = tw.suppress_spurious(once, minima=True)
    given = dataclasses.replace(tw.evaluate(design.layout, design.electrodes), settings=settings)
    for refined in once, twice, tw.deepen(once), tw.suppress_spurious(given):
        assert refined.settings == settings
    assert tw.suppress_spurious(once).suppression.cost == once.suppression.cost
    assert twice.suppression.cost == pytest.approx(1 - twice.kappa[0] / design.kappa[0])
    assert len(twice.suppression.removed) == 3


@pytest.mark.parametrize("min_feature", [None, 0.1])
@pytest.mark.slow
def test_a_design_knows_who_added_each_constraint(tmp_path, min_feature):
    # The user's own is one-sided like a suppression's, and on the line of a spurious null.
    own = tw.Constraint((0.5, 0, 1.5), "zz", upper=1e3)
    layout = preset("triangular", 0.75)
    start = tw.optimize(layout, 100, constraints=[own], min_feature=min_feature)
    clean = tw.suppress_spurious(start)
    guards = clean.constraints[1:]
    assert guards and clean.workings.added_by == dict.fromkeys(guards, "suppress_spurious")
    tw.save(clean, tmp_path / "clean.trap")
    again = tw.suppress_spurious(clean, minima=True)
    for design in start, clean, again, tw.load(tmp_path / "clean.trap"), with_rule(clean, 0.05):
        assert before_suppression(design) == (own,)
    # What the user passes is the user's own, wherever it came from.
    by_hand = tw.optimize(layout, 100, constraints=clean.constraints)
    assert before_suppression(by_hand) == clean.constraints


def test_a_deepening_knows_its_constraints_too(tmp_path):
    own = tw.Constraint((0, 0, 3), "z", upper=1e3)
    deep = tw.deepen(tw.optimize(tw.FiniteArray.chain(2, 1, 1), 90, constraints=[own]))
    tw.save(tw.suppress_spurious(deep), tmp_path / "deep.trap")
    pins = deep.constraints[1:]
    for design in deep, tw.load(tmp_path / "deep.trap"):
        assert pins and design.workings.added_by == dict.fromkeys(pins, "deepen")
        assert before_suppression(design) == deep.constraints


def before_suppression(design):
    added_by = design.workings.added_by
    return tuple(takewhile(lambda c: added_by.get(c) != "suppress_spurious", design.constraints))
