"""Sliders for finite arrays."""

from dataclasses import replace
from functools import partial
from typing import Any

import traitlets

from trapwidgets.design import Design
from trapwidgets.layouts.base import Layout, checked_layout
from trapwidgets.layouts.finite import ARRANGEMENTS
from trapwidgets.recipes.sliders import FROM_CODE, ArraySliders
from trapwidgets.recipes.sources import Given
from trapwidgets.solve.optimize import optimize
from trapwidgets.widgets.editor import Editor
from trapwidgets.widgets.parts import controls
from trapwidgets.widgets.state import edits
from trapwidgets.widgets.state.request import Request
from trapwidgets.widgets.state.units import likely_unit, unit_name


class ArrayExplorer(Editor):
    """The optimal electrode of a finite array in 3D, solved again as the sliders move.

    Args:
        source: any layout or design from code, to show first. It stays in the menu. Unless
            `unit` or its own `settings` say otherwise, it is in micrometres if that puts its ions
            between 4 µm and 1 mm high, and else is scaled to put them at 30 µm.
        arrangement: "polygon", "chain", or the name of a lattice to take a piece of.
        count: the number of ions.
        spacing, height: in layout units, which are micrometres unless `unit` says otherwise.
        ratio, tilt: the shape and orientation of each trap, as for `Lattice.preset`.
        **options: as for `Explorer`, whose attributes and methods it shares.
    """

    SETTINGS = ("arrangement", "count", "spacing", "height", "ratio", "tilt")
    _TITLE = "Array"

    arrangement = traitlets.Unicode()
    count = traitlets.Int()
    spacing = traitlets.Float()

    def __init__(
        self,
        source: Layout | Design | None = None,
        *,
        arrangement: str = "polygon",
        count: int = 3,
        spacing: float = 60,
        height: float = 30,
        ratio: float = 1,
        tilt: float = 0,
        **options: Any,
    ) -> None:
        sliders = ArraySliders(height, ratio, tilt, arrangement, count, spacing)
        if source is None:
            request = edits.arranged(sliders).with_values(unit=1e-6)
        else:
            design = source if isinstance(source, Design) else optimize(checked_layout(source))
            request = Request(replace(sliders, arrangement=FROM_CODE), passed=Given(design))
            request = edits.showing(request, Given(design), likely_unit(design.layout, 1e-6))
        super().__init__(request, **options)

    def _sliders(self) -> list[Any]:
        lengths = {
            "spacing": self._slider("spacing", "", (20, 200, 1.0), "Between nearest neighbours"),
            "height": self._slider("height", "", (10, 100, 1.0), "Above the electrodes"),
        }
        for name, slider in lengths.items():
            traitlets.dlink((self, "unit"), (slider, "description"), partial(_label, name))
        count = self._slider("count", "ions", (1, 91, 1))
        sliders = [count, *lengths.values(), *self._shape_sliders()]
        for slider in sliders:  # their values are not those of a source
            traitlets.dlink(
                (self, "arrangement"), (slider.layout, "display"), {FROM_CODE: "none"}.get
            )
        choices = (FROM_CODE, *ARRANGEMENTS) if self.dispatcher.request.passed else ARRANGEMENTS
        menu = controls.menu(self, "arrangement", "array", choices, "The arrangement of the ions")
        return [menu, *sliders]


def _label(name: str, unit: float) -> str:
    return f"{name} ({unit_name(unit)})"
