"""The browser's echoes of a slider's value, played by hand."""

import pytest
import traitlets

from trapwidgets.widgets.parts import controls


class Owner(traitlets.HasTraits):
    height = traitlets.Float(0.3)


@pytest.fixture
def linked():
    owner = Owner()
    return owner, controls.slider(owner, "height", "z/d", (0.1, 2, 0.01))


def test_a_late_echo_undoes_nothing(linked):
    owner, slider = linked
    owner.height = 0.4567
    slider.value = 0.30000000000000004
    assert owner.height == slider.value == 0.4567


def test_the_user_can_return_to_an_earlier_value(linked):
    owner, slider = linked
    owner.height = 0.7
    slider.value = 0.7000000000000001
    slider.value = 0.30000000000000004
    assert owner.height == 0.3


@pytest.mark.parametrize("value", [0.0312, 0.5657, 3.0])
def test_any_value_is_shown_as_it_is(linked, value):
    owner, slider = linked
    owner.height = value
    assert owner.height == slider.value == float(format(value, slider.readout_format))


def test_the_browser_never_has_a_value_that_its_steps_would_round(linked):
    owner, slider = linked
    state = {"step": slider.step, "value": slider.value}

    def receive(key=None):
        assert isinstance(key, str), "several at once"
        state[key] = getattr(slider, key)
        steps = (state["value"] - slider.min) / state["step"]
        assert abs(steps - round(steps)) * state["step"] < 1e-5

    slider.send_state = receive
    for value in 0.4567, 0.8, 2.3456, 0.3:
        owner.height = value
        assert state["value"] == value
