"""With an ion, a search's winner can be built and loaded, and beats a plain scan."""

import numpy as np
import pytest
import shapely
from shapely.affinity import translate

import trapwidgets as tw

pytestmark = pytest.mark.slow

LAB = {"ion_height": 30e-6, "max_voltage": 150, "resolution": 80, "progress": False}
AROUND = np.mgrid[-1:2, -1:2].reshape(2, -1).T


def fastest(point):
    assert point.holds.all()
    return tw.Crystal(point).bonds.exchange.max()


def test_the_fastest_exchange_survives_the_cleanroom():
    free = {"height": (0.3, 0.7), "q": (0.1, 0.4), "bias": (0, 4)}
    found = tw.search(maximize="exchange", lattice="square", ion="25Mg+", **free, **LAB)
    point = found.point
    assert point.usable_depth.min() >= 0.01 and point.barrier.min() >= 0.001
    assert "must withstand" in repr(found)

    changes = [{"voltage": point.voltage * share} for share in (0.99, 1.01)]
    changes += [{"stray": field} for field in 10 * np.eye(3)]
    others = [tw.OperatingPoint(found.design, **change) for change in changes]
    cells = [translate(piece, i, j) for piece in found.design.electrodes for i, j in AROUND]
    for growth in -1e-7, 1e-7:
        metal = shapely.union_all(cells, grid_size=1e-9).buffer(growth / point.unit)
        etched = tw.evaluate(found.design.layout, [metal & shapely.box(0, 0, 1, 1)])
        others.append(tw.OperatingPoint(etched, **point.settings))
    for other in others:
        assert fastest(other) == pytest.approx(found.value, rel=0.25)


def test_a_search_is_no_worse_than_a_plain_scan():
    lab = {"lattice": "honeycomb", "ion": "40Ca+"} | LAB
    limits = {"depth_ev": 0.02, "barrier_ev": 0.002}
    scan = tw.sweep(height=np.linspace(0.3, 0.8, 11), bias=True, **lab).groupby("height").min()
    scan = scan.query("holds and depth_ev >= 0.02 and barrier_ev >= 0.002")
    free = {"height": (0.3, 0.8), "q": (0.1, 0.4), "bias": (-4, 4)}
    found = tw.search(maximize="exchange", at_least=limits, **free, **lab)
    assert found.value >= scan.exchange.max()


def test_twelve_kagome_sites_reach_90_swaps():
    found = tw.search(
        maximize="swaps",
        at_least={"depth_ev": 0.02, "barrier_ev": 0.005},
        arrangement="kagome",
        count=12,
        spacing=(32, 60),
        height=30,
        ion="25Mg+",
        max_voltage=150,
        noise=1e-12,
        progress=False,
    )
    assert found.value >= 90 and len(found.table) <= 150 * 12
    assert found.design.settings["noise"] == 1e-12


def test_swaps_need_a_noise():
    with pytest.raises(ValueError, match="noise=1e-12"):
        tw.search(maximize="swaps", lattice="square", height=(0.3, 0.5), ion="9Be+", unit=1e-4)
