"""Everything that a sweep explorer's controls ask for, as one frozen value."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from trapwidgets.explore.recipes.own import Own
from trapwidgets.explore.recipes.parameters import Column, is_number, tidy
from trapwidgets.explore.recipes.recipe import BIASED, CHOSEN, DRIVE, TYPED, Recipe
from trapwidgets.explore.recipes.sliders import MENUS, Arrangement
from trapwidgets.explore.sweeps.content import content_of
from trapwidgets.explore.sweeps.goal import Goal, Limit
from trapwidgets.explore.sweeps.laboratory import is_fixed
from trapwidgets.explore.sweeps.plan import points_of
from trapwidgets.explore.sweeps.search import space_of
from trapwidgets.explore.sweeps.space import Space
from trapwidgets.explore.sweeps.task import SIZES, Point, Task
from trapwidgets.explore.views.sweep_chart import RESULTS
from trapwidgets.method.layouts.size import MICROMETRE

MAX_POINTS = 2_000
NO_ION = "none: κ and η only"
# The parameters that each kind of drive can have.
DRIVES = {
    NO_ION: (),
    CHOSEN: ("ion", "max_voltage", "q", "bias", "noise"),
    BIASED: ("ion", "max_voltage", "q", "noise"),
    TYPED: ("ion", "voltage", "frequency", "bias", "noise"),
}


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
    the held values that are `freed`, each within its two ends. What is `set_aside` was held
    before, and comes back when it is needed again.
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
    set_aside: Mapping[str, Any] = field(default_factory=dict)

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
        """With the kind of layout, its size and its switches, as far as they do not vary."""
        names = (*MENUS, "shapes", "unit")
        values = self.task.own(self.values, names)
        return self.task.base.changed(
            **{n: v[0] for n, v in values.items() if n not in self.varied}
        )

    def value(self, name: str) -> Any:
        """One of the recipe's parameters at the first point, as the points give it."""
        if name in self.values:
            return self.values[name][0]
        base = self.task.base
        if name in self.task.in_metres and base.value(name):
            return tidy(base.value(name) * base.unit)
        return base.value(name)

    def is_on(self, name: str) -> bool:
        return self.value(name) != self.task.base.parameters[name].default

    @property
    def varied(self) -> list[str]:
        axes = self.parameter, self.second
        return [name for name, values in self.values.items() if len(values) > 1 or name in axes]

    @property
    def numeric(self) -> list[str]:
        """The varied parameters that can stand along an axis."""
        return [name for name in self.varied if all(map(is_number, self.values[name]))]

    @property
    def has_own_sizes(self) -> bool:
        """Whether the function's layouts bring their size, which may differ among them."""
        return bool(self.task.function and self.task.base.unit and not self.task.size(self.values))

    @property
    def has_many_sizes(self) -> bool:
        is_sized_by_points = "unit" in (*self.varied, *self.freed) or "ion_height" in self.values
        return is_sized_by_points or self.has_own_sizes

    @property
    def drive(self) -> str:
        """One of `DRIVES`."""
        given = self.task.drive(self.values)
        if not given:
            return NO_ION
        if is_fixed(given):
            return TYPED
        return BIASED if all(each is True for each in given.get("bias", [0])) else CHOSEN

    @property
    def quantities(self) -> list[str]:
        """The results that can be drawn."""
        return ["kappa", "depth"] if self.drive == NO_ION else list(RESULTS)

    def has(self, name: str) -> bool:
        """Whether one of the recipe's parameters belongs to a sweep of these layouts at all."""
        base = self.task.base
        if name not in self.task.own_names or name == "alternative":
            return False
        if name in SIZES and name not in self.values:
            is_in_micrometres = base.unit == MICROMETRE and base.source.kind == Arrangement.kind
            is_sized = self.has_own_sizes or "ion_height" in self.values
            return not (is_in_micrometres or is_sized)
        if isinstance(base.source, Own) and name in MENUS:
            return False  # it would discard the sites
        only_for = base.parameters[base.parameters[name].needs or name].only_for
        return only_for in ("", base.source.kind) or not base.source.kind

    def applies(self, name: str) -> bool:
        """Whether it can make a difference at some point."""
        if not self.has(name):
            return False
        if name in DRIVE:
            return name in DRIVES[self.drive]
        if name in SIZES and name not in self.varied:
            is_needed = self.drive != NO_ION or self.has_lengths
            return is_needed or name in self.values or not self.task.base.unit
        if needed := self.task.base.parameters[name].needs:
            return needed in self.varied or self.is_on(needed)
        lattices = self.task.own(self.values, ["lattice"]).get("lattice", ())
        recipes = [self.held.changed(lattice=each) for each in lattices] or [self.held]
        return any(recipe.applies(name) for recipe in recipes)

    @property
    def has_lengths(self) -> bool:
        """Whether it has a length in µm, so that the size counts without an ion too."""
        return any(name in self.varied or self.is_on(name) for name in self.task.in_metres)

    @cached_property
    def offers(self) -> dict[str, Column]:
        """The parameters that can be varied."""
        declared = self.task.base.parameters
        own = [name for name in declared if declared[name].swept and self.applies(name)]
        others = [name for name in self.values if name not in declared or name in self.varied]
        theirs = self.task.arguments(self.values)
        return {name: self.column(name) for name in [*own, *others, *theirs]}

    def column(self, name: str) -> Column:
        declared = self.task.base.parameters.get(name)
        if declared is None or name not in self.task.own_names:
            return Column(name)
        if name in self.task.in_metres:
            return Column(declared.label, "µm", MICROMETRE)
        if declared.is_length and self.has_many_sizes:
            return replace(self.held, unit=None).column(name)
        return self.held.column(name)

    def declared_per(self, name: str) -> float:
        """As for a recipe."""
        return MICROMETRE if name in self.task.in_metres else self.held.declared_per(name)

    @property
    def columns(self) -> dict[str, Column]:
        return RESULTS | {name: self.column(name) for name in self.values if name not in RESULTS}

    def swept_values(self, name: str) -> list[Any]:
        """Those with which a parameter is first varied."""
        if name in self.task.own_names and name in self.held.parameters:
            declared = self.held.parameters[name]
            per = self.declared_per(name)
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
        texts = [self.text(name, point[name]) for name in names if point[name] is not None]
        return ", ".join(texts)

    def text(self, name: str, value: Any) -> str:
        is_chosen = name == "bias" and value is True and name in self.task.own_names
        return self.column(name).text("chosen" if is_chosen else value)
