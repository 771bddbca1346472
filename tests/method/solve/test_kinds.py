"""A new kind of layout is one class and one registration."""

import pytest
import shapely

import trapwidgets as tw
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.solve.kinds import KINDS
from trapwidgets.method.solve.region_patches import RegionPatches


class Wafer(Layout):
    kind = "wafer"

    def __init__(self, sites, radius):
        super().__init__(sites)
        self._set(radius=radius, region=shapely.Point(0, 0).buffer(radius, quad_segs=64))

    def stored(self):
        return {"radius": self.radius}

    @classmethod
    def restored(cls, sites, entry):
        return cls(sites, entry["radius"])


def test_it_is_solved_searched_saved_drawn_and_exported(monkeypatch, tmp_path):
    monkeypatch.setitem(KINDS, Wafer.kind, (Wafer, RegionPatches))
    tw.save(tw.optimize(Wafer([tw.Site((0, 0, 1))], 8)), tmp_path / "wafer.trap")
    design = tw.load(tmp_path / "wafer.trap")
    assert design.layout.radius == 8 and design.kappa[0] == pytest.approx(0.2979, rel=3e-3)
    assert tw.trap_depth(design)[0].eta == pytest.approx(0.0196, rel=0.01)
    assert "image/png" in design._repr_mimebundle_()
    assert len(tw.export(design, tmp_path / "wafer.gds", 40e-6).ground_islands) == 1
