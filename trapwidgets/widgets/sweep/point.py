"""A point of a sweep as a request, so that a view shows it like any other design."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from trapwidgets.design import Design
from trapwidgets.layouts.lattice import Lattice
from trapwidgets.recipes.listing import call_code, layout_code
from trapwidgets.recipes.sliders import ArraySliders
from trapwidgets.recipes.sources import Frame, Source
from trapwidgets.sweeps.laboratory import is_fixed, is_switch
from trapwidgets.sweeps.task import SOLVER_OPTIONS, Point, Task, array, preset
from trapwidgets.widgets.state.request import DriveSettings, Request, Switches


def key_of(point: Point) -> str:
    """Text that is the same for the same parameters."""
    return repr(sorted((name, _plain(value)) for name, value in point.items()))


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


@dataclass(frozen=True)
class SweepPoint(Source):
    task: Task
    key: str
    point: Point = field(compare=False)

    def design(self, progress: bool | None = False) -> Design:
        return self.task.design(self.point)

    def remark(self) -> str:
        listed = ", ".join(f"{name} = {_plain(value)}" for name, value in self.point.items())
        return f"The sweep's point {listed}."

    def code(self) -> str:
        options = {name: _plain(value) for name, value in self.task.options(self.point).items()}
        solver = [
            f", {n}={options[n]!r}" for n in (*SOLVER_OPTIONS, "min_feature") if options.get(n)
        ]
        lines = ["import trapwidgets as tw\n", self._layout_code()]
        lines.append(f"design = tw.optimize(layout{''.join(solver)})")
        if suppress := options.get("suppress"):
            minima = ", minima=True" if suppress == "minima" else ""
            lines.append(f"design = tw.suppress_spurious(design{minima})")
        return "\n".join(lines)

    def _layout_code(self) -> str:
        function = self.task.layout
        arguments = {name: _plain(v) for name, v in self.task.arguments(self.point).items()}
        if function is preset:
            name = repr(arguments.pop("lattice", "triangular"))
            return f"layout = {call_code('tw.Lattice.preset', name, **arguments)}"
        if function is array and arguments.get("cover") is None:
            arguments.pop("cover", None)
            sliders = ArraySliders(**arguments)
            return replace(sliders, count=int(sliders.count)).layout_code("layout")
        layout = self.task.layout_at(self.point)
        is_free = Frame(layout.changed(cover=None)).is_free
        if is_free or (isinstance(layout, Lattice) and not layout.reserved):
            return layout_code(layout, is_free)
        name = getattr(function, "__name__", "")
        listed = ", ".join(f"{key}={value!r}" for key, value in arguments.items())
        if name.isidentifier():
            return f"layout = {name}({listed})"
        return f"layout = function({listed})  # the one that the sweep was given"


def at_point(request: Request, task: Task, point: Point) -> Request:
    """With the point's design, and with its own drive and unit if it has any."""
    options = task.options(point)
    switches = Switches(
        suppress=bool(options.get("suppress")), min_feature=float(options.get("min_feature") or 0)
    )
    request = replace(request, given=SweepPoint(task, key_of(point), point), switches=switches)
    request = replace(request, rule_in_metres=None)
    drive = {name: _plain(value) for name, value in task.drive(point).items()}
    if not drive:
        return request.with_values(unit=task.usual_unit) if task.layout is array else request
    bias = drive.pop("bias", 0)
    drive["ion"] = drive.get("ion") or DriveSettings.ion
    settings = DriveSettings(**drive, bias=0 if is_switch(bias) else bias)
    if is_fixed(drive):
        return replace(request, drive=replace(settings, is_chosen=True))
    once: Any = "drive and bias" if is_switch(bias) and bias else ""
    return replace(request, drive=replace(settings, auto_drive=True, to_choose=once))
