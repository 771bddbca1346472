"""Everything that a sweep explorer's controls ask for, as one frozen value."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from trapwidgets.recipes.parameters import Column, is_number, tidy
from trapwidgets.recipes.placed import Placed
from trapwidgets.recipes.recipe import DRIVEN_BY, Recipe
from trapwidgets.recipes.sources import content_of
from trapwidgets.sweeps.goal import Goal, Limit
from trapwidgets.sweeps.laboratory import is_fixed
from trapwidgets.sweeps.plan import points_of
from trapwidgets.sweeps.search import space_of
from trapwidgets.sweeps.seeker import Space
from trapwidgets.sweeps.task import Point, Task
from trapwidgets.views.sweep_chart import RESULTS

MAX_POINTS = 2_000
NO_ION = "no ion"
CHOSEN = "chosen at each point"
FIXED = "fixed"
DRIVES = {
    NO_ION: (),
    CHOSEN: ("ion", "unit", "max_voltage", "bias"),
    FIXED: ("ion", "unit", "voltage", "frequency", "bias"),
}
OPTIONAL = {NO_ION: (), CHOSEN: ("ion_height", "q"), FIXED: ("ion_height",)}


class Range(NamedTuple):
    """A parameter's values as they were typed. They may be fewer, where some come out the same."""

    first: float
    last: float
    number: int
    is_geometric: bool = False
    is_whole: bool = False

    @classmethod
    def of(cls, values: list[Any]) -> Self:
        is_positive = len(values) > 2 and min(values) > 0
        is_geometric = is_positive and np.ptp(np.divide(values[1:], values[:-1])) < 1e-3
        is_whole = all(isinstance(value, int) for value in values)
        return cls(values[0], values[-1], len(values), bool(is_geometric), is_whole)

    def values(self) -> list[Any]:
        is_geometric = self.is_geometric and min(self.first, self.last) > 0
        spaced = (np.geomspace if is_geometric else np.linspace)(self.first, self.last, self.number)
        values = [self.first, *(float(f"{value:.5g}") for value in spaced[1:-1]), self.last]
        is_whole = self.is_whole and all(float(value).is_integer() for value in values)
        return list(dict.fromkeys(map(int, values) if is_whole else values))[: self.number]


@dataclass(frozen=True, eq=False)
class SweepRequest:
    """`values` has a list for each parameter in the table; all others are the task's base's.

    `limits` are by column, in its own unit, and None until they are typed. A search also varies
    the held values that are `freed`, each within its two ends.
    """

    task: Task
    values: Mapping[str, list[Any]]
    parameter: str = ""
    second: str = ""
    quantity: str = "kappa"
    against: str = ""
    limits: Mapping[str, float | None] = field(default_factory=dict)
    freed: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    ranges: Mapping[str, Range] = field(default_factory=dict)  # of values that were typed

    @cached_property
    def work(self) -> Hashable:
        """Equal for requests with the same points."""
        return self.task, content_of(list(self.values.items()))

    @property
    def bound(self) -> float:
        """The limit on the column along x."""
        return self.limits.get(self.against) or 0

    @property
    def goal(self) -> Goal:
        columns = self.columns
        limits = [
            Limit(name, columns[name].sign, value) for name, value in self.limits.items() if value
        ]
        return Goal(self.quantity, columns[self.quantity].sign, tuple(limits))

    @property
    def space(self) -> Space:
        """The ranges that are shown and those that were freed. All else are choices, or held."""
        asked: dict[str, Any] = dict(self.values)
        for name in {self.parameter, self.second} & {*self.numeric}:
            is_count = name not in self.task.own_names and self.range_of(name).is_whole
            if not is_count:
                asked[name] = min(self.values[name]), max(self.values[name])
        return space_of(
            self.task, asked | {name: tuple(sorted(ends)) for name, ends in self.freed.items()}
        )

    @cached_property
    def points(self) -> list[Point]:
        points = points_of(self.task, self.values)
        if len(points) > MAX_POINTS:
            raise ValueError(
                f"{len(points):,} points are beyond the widget's limit of {MAX_POINTS:,}; use sweep"
            )
        return points

    @cached_property
    def held(self) -> Recipe:
        """With all that does not vary."""
        return self.task.as_set({name: values[0] for name, values in self.values.items()})

    @property
    def varied(self) -> list[str]:
        axes = self.parameter, self.second
        return [name for name, values in self.values.items() if len(values) > 1 or name in axes]

    @property
    def numeric(self) -> list[str]:
        """The varied parameters that can stand along an axis."""
        return [name for name in self.varied if all(map(is_number, self.values[name]))]

    @property
    def has_many_sizes(self) -> bool:
        return "unit" in self.varied or "ion_height" in self.values

    @property
    def drive(self) -> str:
        """One of `DRIVES`."""
        given = self.task.drive(dict(self.values))
        if not given:
            return NO_ION
        return FIXED if is_fixed(given) else CHOSEN

    @property
    def quantities(self) -> list[str]:
        """The results that can be drawn."""
        return ["kappa", "depth"] if self.drive == NO_ION else list(RESULTS)

    def applies(self, name: str) -> bool:
        """Whether one of the recipe's parameters can make a difference at some point."""
        base = self.task.base
        if name not in self.task.own_names:
            return False
        if name == "unit" and "ion_height" in self.values:
            return False
        if name in DRIVEN_BY:
            return name in DRIVES[self.drive] + OPTIONAL[self.drive]
        if isinstance(base.source, Placed) and name in base.source.sliders.MENUS:
            return False  # it would discard the sites
        if name in base.parameters and base.parameters[name].needs in self.varied:
            return True
        if "lattice" in self.varied and "lattice" in self.task.own_names:
            return any(base.changed(lattice=each).applies(name) for each in self.values["lattice"])
        return self.held.applies(name)

    @cached_property
    def offers(self) -> dict[str, Column]:
        """The parameters that can be varied."""
        declared = self.task.base.parameters
        own = [name for name in declared if declared[name].swept and self.applies(name)]
        others = [name for name in self.values if name not in declared or name in self.varied]
        theirs = self.task.arguments(dict(self.values))
        return {name: self.column(name) for name in [*own, *others, *theirs]}

    def column(self, name: str) -> Column:
        declared = self.task.base.parameters.get(name)
        if declared is None or name not in self.task.own_names:
            return Column(name)
        column = self.held.column(name)
        has_no_real_size = declared.is_length and column.unit and self.has_many_sizes
        return Column(f"{column.name}/unit") if has_no_real_size else column

    @property
    def columns(self) -> dict[str, Column]:
        return RESULTS | {name: self.column(name) for name in self.values if name not in RESULTS}

    def swept_values(self, name: str) -> list[Any]:
        """Those with which a parameter is first varied."""
        if name in self.task.own_names and name in self.held.parameters:
            declared = self.held.parameters[name]
            per = self.held.declared_per(name)
            return [tidy(v * per) if is_number(v) and per != 1 else v for v in declared.swept]
        values = self.values[name]
        if not is_number(values[0]):
            return values
        around = Range.of(values)._replace(
            first=values[0] / 2, last=1.5 * values[0] or 1, number=11
        )
        return around.values()

    def range_of(self, name: str) -> Range:
        return self.ranges.get(name) or Range.of(self.values[name])

    def caption(self, point: Point, names: list[str]) -> str:
        """Like "z/d = 0.3, unit = 40 µm"."""
        plain = self.task.plain(point)
        return ", ".join(
            self.column(name).text(plain[name]) for name in names if plain[name] is not None
        )
