"""Sliders for finite arrays."""

from typing import Any

from trapwidgets.checks import without_none
from trapwidgets.explore.recipes.optimize import optimize
from trapwidgets.explore.recipes.sliders import Arrangement
from trapwidgets.explore.widgets.editor import Editor
from trapwidgets.method.design import Design
from trapwidgets.method.layouts.base import Layout


class ArrayExplorer(Editor):
    """The optimal electrode of a finite array in 3D, solved again as the sliders move.

    Args:
        source, start: either is a layout or a design to open, as if from a file. The other
            arguments but `arrangement` apply on top.
        arrangement: "polygon", "chain", or the name of a lattice to take a piece of.
        count: the number of ions; by default 3.
        spacing, height: in layout units, which are micrometres unless `unit` says otherwise; by
            default 60 and 30.
        ratio, tilt: the shape and orientation of each trap, as for `Lattice.preset`.
        **options: as for `Explorer`, whose attributes and methods it shares.
    """

    def __init__(
        self,
        source: Layout | Design | None = None,
        *,
        arrangement: str | None = None,
        count: int | None = None,
        spacing: float | None = None,
        height: float | None = None,
        ratio: float | None = None,
        tilt: float | None = None,
        start: Layout | Design | None = None,
        **options: Any,
    ) -> None:
        start = source if start is None else start
        if isinstance(start, Layout):
            start = optimize(start)
        if start is None and arrangement is not None:
            options["arrangement"] = arrangement
        options |= without_none(count=count, spacing=spacing, height=height, ratio=ratio, tilt=tilt)
        super().__init__(self._first(Arrangement(), start), "arrangement", **options)
