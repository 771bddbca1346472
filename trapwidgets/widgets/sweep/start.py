"""The sweep that starts from an explorer's present state."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from trapwidgets.layouts.base import Layout
from trapwidgets.recipes.sliders import measures
from trapwidgets.recipes.sources import OwnSites
from trapwidgets.solve.cell_patches import DEFAULT_RESOLUTION
from trapwidgets.widgets.state import edits
from trapwidgets.widgets.state.request import Request
from trapwidgets.widgets.sweep.explorer import SweepExplorer

_HEIGHTS = np.arange(5, 16) / 10  # times the present one


@dataclass(frozen=True, eq=False)
class _OwnLayout:
    """Sites that no menu describes, as a function of what their sliders measure."""

    request: Request

    def __call__(self, height: float, spacing: float | None = None) -> Layout:
        request = replace(self.request, sites=edits.adjusted(self.request, "height", height))
        sites = request.sites if spacing is None else edits.adjusted(request, "spacing", spacing)
        assert request.frame and request.sliders
        return OwnSites(sites, request.frame, request.sliders).layout()


def sweep_from(request: Request) -> SweepExplorer:
    """Over the height, with all else held as it is, and with the present point picked."""
    assert request.frame and request.sliders
    switches = request.switches
    if request.frame.constraints or switches.lead:
        raise ValueError(
            "a sweep cannot keep constraints or the rf lead, so it would show another trap"
        )
    layout = None
    parameters: dict[str, Any] = vars(request.sliders).copy()
    if request.by_hand or request.given:
        layout = _OwnLayout(Request(request.sliders, sites=request.sites, frame=request.frame))
        measured = measures(request.sites, request.frame)
        is_finite = request.frame.layout.cell is None
        names = {"height", "spacing"} if is_finite else {"height"}
        patches = {} if is_finite else {"resolution": request.sliders.patches()}
        parameters = {name: measured[name] for name in sorted(names & measured.keys())} | patches
    if parameters.get("resolution", 0) in (None, DEFAULT_RESOLUTION):
        del parameters["resolution"]
    parameters["height"] = [float(f"{height:.12g}") for height in parameters["height"] * _HEIGHTS]

    chosen = {
        "signs": "best" if switches.best_signs else "",
        "suppress": "minima" if switches.suppress else "",
        "min_feature": switches.min_feature,
    }
    parameters |= {name: value for name, value in chosen.items() if value}
    drive = request.drive
    parameters |= {"ion": drive.ion, "unit": drive.unit, "bias": drive.bias}
    if drive.is_chosen and not drive.auto_drive:
        parameters |= {"voltage": drive.voltage, "frequency": drive.frequency}
    else:
        parameters["max_voltage"] = drive.max_voltage
    explorer = SweepExplorer(layout, parameter="height", quantity="depth_ev", **parameters)
    explorer.pick(_HEIGHTS.tolist().index(1))
    return explorer
