"""An operating point as it comes out when the edges, the rf or the stray field are off."""

from dataclasses import dataclass

import numpy as np

from trapwidgets.cautions import collecting
from trapwidgets.chips.influence import as_drawn
from trapwidgets.chips.rules.loops import in_one_cell, surrounded
from trapwidgets.errors import NoPolygons
from trapwidgets.ions.operating_point import OperatingPoint, like
from trapwidgets.method.design import Design
from trapwidgets.method.given.evaluate import evaluate

USUAL_RF_ERROR = 0.01
USUAL_STRAY_FIELD = 10  # V/m
_DIRECTIONS = {
    f"{sign}{axis}": tuple(factor * along)
    for axis, along in zip("xyz", np.eye(3), strict=True)
    for sign, factor in (("+", 1), ("−", -1))
}


@dataclass(frozen=True)
class Fault:
    """The `growth` of the rf metal's edges in metres, a share more `rf`, and a `stray` field."""

    growth: float = 0
    rf: float = 0
    stray: tuple[float, ...] = (0, 0, 0)

    def of(self, point: OperatingPoint) -> OperatingPoint:
        """The point with this fault. Its controls keep their voltages."""
        design = point.design
        if self.growth and design.layout.planar:
            design = etched(design, self.growth / point.unit)
        voltage = point.voltage * (1 + self.rf)
        return like(point, design, voltage=voltage, stray=point.stray + self.stray)


def stray_faults(field: float) -> dict[str, Fault]:
    """A field of so many V/m in each of six directions, by the direction's name."""
    return {name: Fault(stray=tuple(field * np.array(way))) for name, way in _DIRECTIONS.items()}


def etched(design: Design, growth: float) -> Design:
    """With all rf metal grown along its outlines, in layout units."""
    with collecting():  # that the polygons' κ is not the patches' does not matter here
        drawn = as_drawn(design)
    cell = drawn.layout.cell
    metal = in_one_cell(surrounded(drawn.workings.metal.sketch(), cell).buffer(growth), cell)
    if metal.is_empty:
        raise NoPolygons("the etching leaves no rf metal")
    return evaluate(drawn.layout, metal)


# What the winner of a search must withstand.
FAULTS = {
    "1 % less rf": Fault(rf=-USUAL_RF_ERROR),
    "1 % more rf": Fault(rf=USUAL_RF_ERROR),
    "0.1 µm off the edges": Fault(growth=-1e-7),
    "0.1 µm on the edges": Fault(growth=1e-7),
    **{
        f"a stray field of {USUAL_STRAY_FIELD} V/m along {name}": fault
        for name, fault in stray_faults(USUAL_STRAY_FIELD).items()
    },
}
