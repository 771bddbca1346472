"""The ion slides off the saddle just where the next figure of the lesson calls it unstable."""

import numpy as np
import pytest

from trapwidgets import lessons


def shown(kind, **settings):
    figure = kind(**settings)
    figure.close()
    return figure


@pytest.mark.parametrize("q", [0, 0.01, 0.1, 0.3, 0.7, 0.9, 0.91, 1.1])
def test_the_ion_slides_off_only_if_it_is_unstable(q):
    saddle = shown(lessons.FlippingSaddle, q=q, time=12)
    trap = shown(lessons.PaulTrap, q=q)
    assert ("slid off" in saddle.caption) == ("Unstable" in trap.caption) == (q > 0.908)


def test_a_later_time_continues_the_same_path():
    early, late = (shown(lessons.FlippingSaddle, q=0.9, time=time).path for time in (2, 12))
    assert np.allclose(early, late[: len(early)], atol=1e-3)


def test_without_rf_the_saddle_is_not_said_to_hold():
    assert "no saddle" in shown(lessons.FlippingSaddle, q=0).caption
