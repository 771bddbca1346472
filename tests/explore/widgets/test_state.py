"""What a widget shows follows from its settings alone, whatever way led to them."""

import threading

import numpy as np
import pytest
import traitlets
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule
from numpy.testing import assert_allclose, assert_array_equal

import trapwidgets as tw

from .user import click, control, html_of, open_file, reopened, tab, text_of

SHARED = {
    "ratio": [1.0, 0.5, 2.0, -1.0],
    "tilt": [0.0, 20.0],
    "best_signs": [False, True],
    "saddles": [False, True],
    "bonds": [False, True],
    "ion": ["9Be+", "40Ca+", "no such ion"],
    "voltage": [50.0, 80.0],
    "frequency": [100e6, 200e6],
    "bias": [0.0, 0.2],
    "max_voltage": [100.0, 60.0],
    "auto_drive": [False, True],
    "gap": [0.0, -2.0],
}


def same_traits(widget, other):
    for name in ("height", "sites", *SHARED, "auto_bias", "suppress", "min_feature", "unit"):
        assert getattr(widget, name) == getattr(other, name), name


def same_results(widget, other):
    assert widget.error == other.error
    assert_array_equal(widget.design.kappa, other.design.kappa)
    assert_array_equal(widget.design.nulls, other.design.nulls)
    assert (widget.point is None) == (other.point is None)
    if widget.point is not None:
        assert_array_equal(widget.point.secular, other.point.secular)
        assert widget.point.holds.tolist() == other.point.holds.tolist()
    for name in "ellipsoids", "failing", "bonds":
        assert widget.scene[name].n_points == other.scene[name].n_points, name


class AnyUse(RuleBasedStateMachine):
    """Changes follow each other at once or after a wait, with undos, stops and chosen drives."""

    def __init__(self):
        super().__init__()
        self.widget = self.make()

    @rule(data=st.data())
    def change(self, data):
        for name in data.draw(st.lists(st.sampled_from(list(self.choices)), max_size=3)):
            setattr(self.widget, name, data.draw(st.sampled_from(self.choices[name])))

    @rule(action=st.sampled_from(["undo", "redo", "wait", "choose_drive"]))
    def act(self, action):
        getattr(self.widget, action)()

    @rule()
    def stop_and_go_on(self):
        self.widget.stop()
        if "stopped" in self.widget.error:
            click(self.widget, "Go on")

    def teardown(self):
        widget = self.widget
        widget.wait(300)
        if "earlier setting" in text_of(widget):
            assert widget.error
        else:
            fresh = reopened(widget)
            fresh.wait(300)
            same_traits(widget, fresh)
            same_results(widget, fresh)
            fresh.close()
        widget.close()


class AnyUseOfALattice(AnyUse):
    choices = SHARED | {
        "lattice": ["square", "honeycomb"],
        "height": [0.3, 0.4, -1.0],
        "strength": [1.0, 1.5],
        "suppress": [False, True],
        "unit": [100e-6, 40e-6],
        "figure": ["Fig. 1: square"],
        "sites": [[tw.Site((0.1, 0, 0.3))], [tw.Site((0, 0, 0.3)), tw.Site((0.5, 0.5, 0.25))]],
    }

    def make(self):
        return tw.Explorer("square", 0.4, resolution=60)


class AnyUseOfAnArray(AnyUse):
    choices = SHARED | {
        "arrangement": ["polygon", "chain"],
        "count": [1, 2, 0],
        "spacing": [60.0, 80.0],
        "height": [30.0, 40.0],
        "min_feature": [0.0, 2.0],
        "sites": [[tw.Site((5, 0, 50))], [tw.Site((0, 0, 30)), tw.Site((70, 10, 35))]],
    }

    def make(self):
        return tw.ArrayExplorer(count=1)


TestAnyUseOfALattice = pytest.mark.slow(AnyUseOfALattice.TestCase)
TestAnyUseOfAnArray = pytest.mark.slow(AnyUseOfAnArray.TestCase)
TestAnyUseOfALattice.settings = settings(max_examples=30, stateful_step_count=10)
TestAnyUseOfAnArray.settings = settings(max_examples=15, stateful_step_count=10)


def test_the_sliders_describe_sites_that_were_placed_by_hand(opened):
    arrays = opened(tw.ArrayExplorer, sites=[tw.Site((0, 0, 50)), tw.Site((90, 0, 50))])
    assert (arrays.count, arrays.spacing, arrays.height) == (2, 90, 50)
    assert control(arrays, "height (µm)").value == 50
    arrays.height = -1
    arrays.wait()
    assert "height must be positive" in arrays.error
    arrays.height = 60
    arrays.spacing = 100
    arrays.wait()
    assert_allclose(arrays.design.nulls, [[-5, 0, 60], [95, 0, 60]])


def test_other_arguments_apply_on_top_of_a_figure(opened):
    explorer = opened(tw.Explorer, figure="Fig. 2: square, z/d = 0.3", resolution=100, ratio=2)
    assert (explorer.lattice, explorer.height, explorer.suppress) == ("square", 0.3, True)
    assert (explorer.resolution, explorer.ratio, explorer.figure) == (100, 2, "")
    explorer = opened(tw.Explorer, "triangular", figure="Fig. 1: square", voltage=70)
    assert (explorer.lattice, explorer.voltage, explorer.auto_drive) == ("triangular", 70, False)


def test_an_impossible_drive_is_an_error(opened):
    with pytest.raises(ValueError, match="unknown ion"):
        tw.Explorer("square", 0.4, ion="no such ion")
    explorer = opened(tw.Explorer, "square", 0.4, resolution=60)
    explorer.unit = -4e-5
    explorer.height = 0.3
    explorer.wait()
    assert "unit must be positive" in explorer.error
    assert "spacing d (µm) must be positive, got -40" in text_of(explorer)
    assert control(explorer, "spacing d (µm)").value == -40
    explorer.unit = 4e-5
    explorer.wait()
    assert not explorer.error and explorer.point.positions[0, 2] == pytest.approx(0.3)


def test_an_observer_may_wait_unless_it_has_asked_for_more(opened):
    explorer = opened(tw.Explorer, "square", 0.4, voltage=50, frequency=1e8)
    outcomes = []
    returned = threading.Event()

    def observer(_):
        explorer.wait()
        outcomes.append(explorer.point.voltage)
        explorer.height = 0.3
        with pytest.raises(RuntimeError, match="own thread"):
            explorer.wait()
        returned.set()

    explorer.observe(observer, "voltage")
    explorer.choose_drive()
    assert returned.wait(120) and outcomes == [100]
    explorer.observe(
        lambda _: (explorer.wait(), outcomes.append(explorer.design.nulls[0, 2])), "height"
    )
    explorer.height = 0.5
    assert outcomes[-1] == 0.5


def test_traits_are_set_in_all_of_traitlets_ways(opened):
    explorer = opened(tw.Explorer, "square", 0.4, resolution=60)
    seen = []
    explorer.observe(lambda change: seen.append(change.name), ["height", "ratio"])
    with explorer.hold_trait_notifications():
        explorer.height = 0.3
        explorer.set_trait("ratio", 2)
        assert not seen
    explorer.wait()
    assert seen == ["height", "ratio"] and explorer.auto_drive
    assert explorer.sites == list(tw.Lattice.preset("square", 0.3, 2).sites)
    with pytest.raises(traitlets.TraitError):
        explorer.height = "low"
    with pytest.raises(ValueError, match="unknown figure"):
        explorer.figure = "Fig. 4"
    with pytest.raises(TypeError, match="no setting 'hieght'"):
        tw.Explorer(hieght=1)
    assert (explorer.height, explorer.figure, explorer.error) == (0.3, "", "")


def test_undo_brings_back_sites_that_a_slider_discarded(opened):
    sites = [tw.Site((0, 0, 50)), tw.Site((90, 10, 45))]
    arrays = opened(tw.ArrayExplorer, count=1)
    assert control(arrays, "Undo").disabled
    arrays.undo()
    arrays.sites = sites
    arrays.wait()
    design = arrays.design
    control(arrays, "ions").value = 3
    arrays.wait()
    click(arrays, "Undo")
    assert arrays.sites == sites and arrays.design.pattern is design.pattern and arrays.count == 2
    click(arrays, "Redo")
    assert len(arrays.design.kappa) == 3 and control(arrays, "Redo").disabled
    arrays.undo()
    arrays.tilt = 10
    arrays.redo()
    assert (arrays.count, arrays.tilt) == (2, 10)


def test_a_drag_is_undone_as_one_step(opened):
    arrays = opened(tw.ArrayExplorer, count=2)
    start = arrays.sites
    arrays.site_panel.edit("grab", 0)
    for x in 40, 45, 50:
        arrays.site_panel.edit("move", 0, to=[x, 0])
    arrays.site_panel.edit("drop")
    assert arrays.sites[0].position[0] == 50
    arrays.undo()
    assert arrays.sites == start and control(arrays, "Undo").disabled


def test_opening_a_file_can_be_undone(opened, tmp_path):
    explorer = opened(tw.Explorer, "square", 0.4, resolution=60, unit=50e-6)
    design = explorer.design
    open_file(explorer, tw.optimize(tw.FiniteArray([tw.Site((0, 0, 40))])), tmp_path)
    explorer.undo()
    assert explorer.design.pattern is design.pattern and (explorer.unit, explorer.height) == (
        50e-6,
        0.4,
    )


@pytest.mark.slow
def test_the_code_tab_reopens_a_chip_a_file_and_a_view(opened, tmp_path):
    explorer = opened(tw.Explorer, "triangular", 0.4, resolution=60)
    control(tab(explorer, "Files"), "chip's ions").value = 2
    click(explorer, "Make a chip")
    explorer.wait()
    same_results(explorer, opened(reopened, explorer))

    layout = tw.FiniteArray([tw.Site((0, 0, 40))], cover=300, unit=1e-6)
    design = tw.optimize(layout, min_feature=2)
    open_file(explorer, design, tmp_path)
    same_results(explorer, opened(reopened, explorer))
    explorer.height = 45
    explorer.min_feature = 0
    explorer.wait()
    same_results(explorer, opened(reopened, explorer))

    view = opened(tw.view, design, min_feature=0, voltage=20, bonds=True)
    same_results(view, opened(reopened, view, design=design))


def test_an_array_in_micrometres_keeps_its_size(opened):
    def pair(spacing):
        return tw.FiniteArray.chain(2, spacing, height=30, unit=1e-6)

    assert opened(tw.view, tw.optimize(pair(60))).unit == 1e-6
    assert opened(tw.SweepExplorer, pair, spacing=[60, 80]).view.point.unit == 1e-6


def test_a_setting_seen_before_is_shown_at_once(opened):
    explorer = opened(tw.Explorer, "square", 0.3)
    before = explorer.point.settings, explorer.frequency, html_of(explorer)
    explorer.height = 0.4
    explorer.wait()
    explorer.height = 0.3
    assert (explorer.point.settings, explorer.frequency, html_of(explorer)) == before
    assert np.isclose(explorer.scene["ellipsoids"].center[2], 0.3)
