"""The ring's caption keeps its digits, however weak the trap."""

import re

import pytest

import trapwidgets as tw
from trapwidgets import lessons


@pytest.mark.slow
def test_a_thin_ring_has_a_depth():
    ring = lessons.RingTrap(inner=1, outer=1.02)
    ring.close()
    eta = float(re.search(r"η = (\S+)\.$", ring.caption)[1])
    assert eta == pytest.approx(tw.trap_depth(ring.design)[0].eta, rel=0.01)
