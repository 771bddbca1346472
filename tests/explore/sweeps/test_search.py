"""Searches, against closed forms and against their own promises."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import trapwidgets as tw
from trapwidgets.explore.sweeps.findings import notes_on, why_none
from trapwidgets.explore.sweeps.goal import Goal
from trapwidgets.explore.sweeps.seeker import Seeker
from trapwidgets.explore.sweeps.space import Space

SQUARE = {"lattice": "square", "resolution": 60, "progress": False}


def sought(figures, at_least):
    """A search on a formula, for the largest `gain` in the unit square."""
    space = Space({}, {"x": (0.1, 1), "y": (0.1, 1)}, ("x", "y"))
    goal = Goal.of("gain", 1, at_least, {})
    seeker = Seeker(space, goal, lambda points: [[figures(**point)] for point in points])
    seeker.run()
    return seeker


def test_it_finds_a_known_optimum_and_the_price_of_its_limit():
    seeker = sought(lambda x, y: {"gain": x * y, "room": 2 - x - 2 * y}, {"room": 0.5})
    assert seeker.goal.value(seeker.winner.rows) == pytest.approx(1.5**2 / 8, rel=0.015)
    assert list(seeker.with_eased.values()) == pytest.approx([1.6**2 / 8], rel=0.015)
    assert "The limit on room binds" in notes_on(seeker, seeker.winner)[0]


@pytest.mark.parametrize("beyond", [{"room": 0.0}, {"holds": False}, {"gain": np.nan}])
def test_it_stays_near_a_cliff_but_not_on_it(beyond):
    def figures(x, y):
        return {"gain": x - (y - 0.4) ** 2, "room": 1.0} | (beyond if x > 0.7 else {})

    assert 0.68 < sought(figures, {"room": 0.5}).winner.point["x"] <= 0.7 / 1.005


def test_it_keeps_away_from_a_value_that_diverges():
    def figures(x, y):
        return {"gain": 1 / (0.7 - x) if x < 0.7 else np.nan}

    x = sought(figures, {}).winner.point["x"]
    assert x > 0.6 and (0.7 - x) / (0.7 - 1.005 * x) <= 1.1


def test_limits_that_exclude_each_other_are_named():
    seeker = sought(lambda x, y: {"gain": y, "a": x, "b": 1.1 - x}, {"a": 0.8, "b": 0.8})
    assert seeker.winner is None and "meets all limits at once" in why_none(seeker)


@pytest.mark.slow
def test_the_fastest_exchange_for_a_laboratory():
    limits = {"depth_ev": 0.02, "barrier_ev": 0.005}
    free = {"height": (0.3, 1.0), "q": (0.1, 0.3), "bias": (0, 4)}
    held = {"ion": "25Mg+", "ion_height": 30e-6, "max_voltage": 150, "progress": False}
    lattices = ["square", "honeycomb", "kagome"]
    found = tw.search(maximize="exchange", at_least=limits, lattice=lattices, **free, **held)
    assert found.value > 850 and (found.table.site.fillna(0) == 0).sum() <= 300
    assert found.point.positions[:, 2].min() * found.point.unit == pytest.approx(30e-6)
    assert "best found" in repr(found) and "depth_ev binds" in repr(found)
    assert tw.sweep(**found.parameters, progress=False).exchange.min() == found.value
    for name in free:
        moved = {name: found.parameters[name] * np.array([0.995, 1.005])}
        table = tw.sweep(**found.parameters | moved, progress=False)
        assert table.holds.all() and all(table[key].min() > 0.9 * limits[key] for key in limits)


@pytest.mark.slow
def test_it_is_the_same_on_an_executor_and_from_its_file(tmp_path):
    question = {"minimize": "kappa", "at_least": {"depth": 1e-4}, "height": (0.3, 0.7)} | SQUARE
    first = tw.search(**question, file=tmp_path / "a.sweep")
    size = (tmp_path / "a.sweep").stat().st_size
    with ThreadPoolExecutor(2) as pool:
        assert tw.search(**question, executor=pool).table.equals(first.table)
    assert tw.search(**question, file=tmp_path / "a.sweep").parameters == first.parameters
    assert (tmp_path / "a.sweep").stat().st_size == size and first.point is None
    assert tw.trap_depth(first.design)[0].eta == pytest.approx(1e-4, rel=0.02)


def test_a_winner_can_be_loaded_unless_the_user_says_otherwise():
    lab = {"maximize": "exchange", "height": [0.3, 0.4], "ion": "9Be+", "unit": 100e-6} | SQUARE
    found = tw.search(**lab)
    assert found.parameters["height"] == 0.3 and found.point.usable_depth[0] > 0.01
    assert tw.search(**lab, at_least={"depth_ev": 1e-3}).parameters["height"] == 0.4


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        ({"maximize": "kappa", "at_least": {"kappa": 0.5}}, "kappa ≥ 0.5: the nearest has 0.127"),
        ({}, "either maximize or minimize"),
        ({"maximize": "speed"}, "unknown column 'speed'"),
        ({"maximize": "exchange"}, "needs an ion"),
        ({"maximize": "kappa", "at_most": [1]}, "must be a dict"),
        ({"maximize": "kappa", "ratio": (2, 1)}, r"must be \(low, high\)"),
        ({"maximize": "kappa", "ratio": (1, 2, 3)}, "use a list"),
        ({"maximize": "kappa", "unit": 1e-5, "ion_height": 1e-5}, "either unit, or ion_height"),
    ],
)
def test_bad_searches(question, cause):
    with pytest.raises(ValueError, match=cause):
        tw.search(height=[0.3, 0.5], **SQUARE, **question)
