"""How a design is made and driven, as one frozen value. `steps` runs it, and prints it."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

from trapwidgets.checks import not_negative, one_of, positive
from trapwidgets.design import SETTINGS, Design
from trapwidgets.layouts.base import Layout
from trapwidgets.layouts.constraint import Constraint
from trapwidgets.layouts.finite import FiniteArray
from trapwidgets.layouts.lattice import Lattice
from trapwidgets.recipes.parameters import (
    Column,
    Length,
    Metres,
    Parameter,
    a_count,
    an_index,
    declared_in,
    evenly,
    parameter,
    quarter_octaves,
    tidy,
)
from trapwidgets.recipes.placed import Placed
from trapwidgets.recipes.sliders import Preset
from trapwidgets.recipes.sources import Source
from trapwidgets.refine.shapes.search import DEFAULT_MIN_RATIO, checked_ratio
from trapwidgets.solve.cell_patches import DEFAULT_RESOLUTION

IONS = ("9Be+", "24Mg+", "25Mg+", "40Ca+", "43Ca+", "88Sr+", "137Ba+", "138Ba+", "171Yb+", "174Yb+")
# The parameters that act in turn.
STEPS = ("signs", "shapes", "alternative", "lead", "min_feature", "suppress")
# What `suppress` may be, and the `minima` of `suppress_spurious` for it.
MINIMA: dict[bool | str, Any] = {True: False, "minima": True, "auto": "auto"}
PASSED_IN = "# `design` is the one that was passed in."
_SHAPING = ("resolution", "patches", "cover", "min_ratio", "lead_azimuth", *STEPS)


def _a_suppression(name: str, value: Any) -> None:
    if value not in (False, *MINIMA):
        raise ValueError(f'{name} must be True, False, "minima" or "auto", got {value!r}')


@dataclass(frozen=True, eq=False)
class Given:
    """A design from code or from a file, which is used as it is wherever `making` is asked for.

    `opening` is the Python that names it `design`, and `about` a remark for the user.
    """

    design: Design
    opening: str = PASSED_IN
    about: str = ""
    making: "Recipe | None" = None


@dataclass(frozen=True)
class Recipe:
    """Lengths are in layout units unless they are `Metres`; the drive is in volts and hertz.

    With `auto_drive`, `voltage` and `frequency` are those that were last chosen, and likewise
    `bias` with `auto_bias`.
    """

    source: Source
    constraints: tuple[Constraint, ...] = ()  # the user's own
    patches: str | None = None
    resolution: int | tuple[int, int] | None = parameter(
        None,
        "resolution",
        "Patches along a cell vector",
        check=a_count,
        usual=DEFAULT_RESOLUTION,
        span=(50, 500, 10),
        swept=range(100, 501, 50),
        only_for=Lattice.kind,
    )
    cover: float | None = parameter(
        None,
        "cover",
        "A grounded plane at over twice the ions' height. It helps lattices far more than chips.",
        check=positive,
        is_length=True,
        switch="Add a cover",
        on=300,
        span=(50, 800, 5),
        swept=range(150, 601, 50),
    )

    suppress: bool | str = parameter(
        False,
        "suppress",
        "And the dimples, if it can",
        switch="Remove spurious traps",
        check=_a_suppression,
        on="auto",
        swept=[False, "auto"],
        tab="steps",
        trait="suppress",
    )
    signs: str = parameter(
        "given",
        "signs",
        "Tries each site's curvature negated",
        switch="Choose the best signs",
        check=partial(one_of, known=("given", "best")),
        on="best",
        swept=["given", "best"],
        tab="steps",
        trait="best_signs",
    )
    shapes: str = parameter(
        "given",
        "shapes",
        "Turns and stretches each trap for the largest κ, by a local search",
        switch="Choose the best shapes",
        check=partial(one_of, known=("given", "free")),
        on="free",
        swept=["given", "free"],
        tab="steps",
    )
    min_ratio: float = parameter(
        DEFAULT_MIN_RATIO,
        "least ratio",
        "Of each site's lowest frequency to its middle one",
        check=checked_ratio,
        span=(0.05, 1, 0.05),
        swept=evenly(0.1, 1, 10),
        needs="shapes",
        tab="steps",
    )
    alternative: int = parameter(
        0,
        "optimum",
        "Which of the shapes that were found; 0 has the largest κ",
        check=an_index,
        needs="shapes",
        tab="steps",
    )
    min_feature: Length = parameter(
        0,
        "feature",
        "The narrowest metal allowed, before the gap is taken from it; or 0",
        check=not_negative,
        is_length=True,
        swept=range(2, 11, 2),
        tab="files",
    )
    gap: Length = parameter(
        0,
        "gap",
        "The gap between electrodes in the mask",
        check=not_negative,
        is_length=True,
        tab="files",
    )
    lead: Length = parameter(
        0,
        "lead",
        "Joins the rf to the edge of the mask with this width, and solves again with its field",
        check=not_negative,
        is_length=True,
        switch="Add an rf lead",
        on=50,
        swept=range(20, 101, 20),
        only_for=FiniteArray.kind,
        tab="files",
    )
    lead_azimuth: float = parameter(
        0,
        "toward",
        "The lead's direction, from x toward y",
        unit="°",
        needs="lead",
        tab="files",
    )

    ion: str = parameter(
        "9Be+",
        "ion",
        "Like Yb-171 or 40Ca2+",
        choices=IONS,
        swept=["9Be+", "25Mg+", "40Ca+", "88Sr+", "171Yb+"],
        tab="drive",
    )
    unit: float = parameter(
        Preset.USUAL_UNIT,
        "unit",
        "The layout's unit of length; for a lattice, the spacing d",
        check=positive,
        unit="µm",
        per=1e-6,
        swept=quarter_octaves(25, 13),
        tab="drive",
    )
    ion_height: float | None = parameter(
        None,
        "ion height",
        "Of the lowest ion. The unit follows from it.",
        check=positive,
        unit="µm",
        per=1e-6,
        switch="Hold the ions' height",
        on=30,
        swept=range(20, 101, 10),
        tab="sweep",
    )
    q: float | None = parameter(
        None,
        "q",
        "The largest Mathieu parameter of a chosen drive, in place of the one that is deepest",
        check=positive,
        switch="Set q",
        on=0.2,
        swept=evenly(0.1, 0.4, 7),
        tab="drive",
    )
    max_voltage: float = parameter(
        100,
        "at most",
        "The limit for a drive that is chosen",
        check=positive,
        unit="V",
        swept=range(20, 201, 20),
        tab="drive",
    )
    auto_drive: bool = parameter(
        False,
        "chosen drive",
        "Each design gets the deepest drive that holds its ions",
        switch="The drive follows the design",
        on=True,
        tab="drive",
    )
    auto_bias: bool = parameter(
        False,
        "chosen bias",
        "With the bias that makes it deepest",
        switch="Choose a bias too",
        on=True,
        tab="drive",
    )
    voltage: float = parameter(
        50,
        "rf",
        "The rf amplitude",
        check=positive,
        unit="V",
        swept=range(20, 201, 20),
        tab="drive",
    )
    frequency: float = parameter(
        200e6,
        "drive",
        "Ω/2π",
        check=positive,
        unit="MHz",
        per=1e6,
        swept=quarter_octaves(25, 17),
        tab="drive",
    )
    bias: float = parameter(
        0,
        "bias",
        "Static, on the rf metal",
        unit="V",
        span=(-8, 8, 0.05),
        swept=evenly(-3, 3, 13),
        tab="drive",
    )
    is_chosen: bool = False  # or the voltage and the frequency are mere defaults

    given: Given | None = None
    is_whole: bool = field(default=True, compare=False)  # or more was done to its design

    @classmethod
    def of_layout(cls, layout: Layout, **values: Any) -> Self:
        return cls(Placed.of(layout), cover=layout.cover, **values)

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Those of its layout, and then its own."""
        sliders = self.source.sliders
        return (sliders.declared() if sliders else {}) | declared_in(Recipe)

    def value(self, name: str) -> Any:
        """A parameter's; that of a length in layout units."""
        if name not in declared_in(Recipe) and name != "patches":
            return self.source.sliders.values()[name]
        value = getattr(self, name)
        if not isinstance(value, Metres):
            return value
        return tidy(value.metres / self.unit) if self.unit > 0 else 0

    def shown(self, name: str) -> Any:
        """The same as one number for a control, which cannot show None or a pair."""
        value = self.value(name)
        if value is None:
            return self.parameters[name].usual
        return value[0] if isinstance(value, tuple) else value

    def applies(self, name: str) -> bool:
        """Whether a parameter can make a difference to this layout."""
        if name == "strength":
            return len(self.source.sites) != 1
        declared = self.parameters[name]
        if declared.needs:
            return self.is_on(declared.needs)
        only_for = declared.only_for
        return not (only_for and self.source.kind) or only_for == self.source.kind

    def column(self, name: str) -> Column:
        """How a parameter is shown. Lengths are in µm, but beside z/d they are in spacings."""
        declared = self.parameters[name]
        if not declared.is_length:
            return Column(declared.label, declared.unit, declared.per)
        if isinstance(self.source.sliders, Preset) and declared.tab == "layout":
            return Column(f"{declared.label}/d", per=self.source.slider_unit)
        is_real = 0 < self.unit < float("inf")
        return Column(declared.label, "µm", tidy(1e-6 / self.unit) if is_real else 1)

    def declared_per(self, name: str) -> float:
        """What the number 1 stands for in a parameter's `span`, `on` and `swept`."""
        column = self.column(name)
        is_in_spacings = self.parameters[name].is_length and not column.unit
        return column.per * (1e-6 / Preset.USUAL_UNIT if is_in_spacings else 1)

    @property
    def settings(self) -> dict[str, Any]:
        """As `OperatingPoint` takes them, and as a design shows them."""
        return {name: getattr(self, name) for name in SETTINGS}

    @property
    def making(self) -> "Recipe":
        """The part that makes the design: without the drive, and with lengths in layout units."""
        declared = declared_in(Recipe)
        is_idle = {
            name: bool(each.needs) and not self.applies(name) for name, each in declared.items()
        }
        shaping = {name: self.value(name) for name in _SHAPING if not is_idle.get(name)}
        return Recipe(self.source, self.constraints, given=self.given, **shaping)

    @property
    def driving(self) -> Hashable:
        """The part that drives the design, without what is only left over from the last choice."""
        drive = {name: getattr(self, name) for name in (*DRIVE, "is_chosen")}
        if self.auto_drive:
            del drive["voltage"], drive["frequency"], drive["is_chosen"]
        if self.auto_bias:
            del drive["bias"]
        return tuple(drive.items())

    @property
    def outcome(self) -> Hashable:
        """The same for all recipes that give the same design at the same drive."""
        return self.making, self.driving

    @property
    def is_given(self) -> bool:
        """Whether it asks for just the design that it was given."""
        return self.given is not None and replace(self.making, given=None) == self.given.making

    def layout(self) -> Layout:
        return self.source.layout(self.cover)

    def with_given(self, given: Given) -> Self:
        """With `given` standing for what this recipe makes."""
        return replace(self, given=replace(given, making=replace(self.making, given=None)))

    def sized(self) -> Self:
        """With the unit that `ion_height` stands for, in place of that."""
        if self.ion_height is None:
            return self
        height = positive("ion_height", self.ion_height)
        lowest = self.layout().lengths.min()
        return replace(self, unit=tidy(height / lowest), ion_height=None)

    def changed(self, **values: Any) -> Self:
        """With these parameters set in turn, and with what follows from each."""
        recipe = self
        for name, value in values.items():
            declared = recipe.parameters.get(name)
            recipe = recipe._with(name, declared.taken(value) if declared else value)
        return recipe

    def _with(self, name: str, value: Any) -> Self:
        follows: dict[str, Any] = {}
        if name in ("voltage", "frequency"):
            follows = {"auto_drive": False, "auto_bias": False, "is_chosen": True}
        elif name == "bias" or (name == "auto_drive" and not value):
            follows = {"auto_bias": False}
        elif name == "auto_bias" and value:
            follows = {"auto_drive": True}
        elif name in ("cover", "q") and value == 0:
            value = None
        elif name not in declared_in(Recipe) and name != "patches":
            source = self.source.changed(name, value)
            is_afresh = name in self.source.sliders.MENUS
            return self.afresh(source) if is_afresh else replace(self, source=source)
        return replace(self, **{name: value}, **follows)

    def afresh(self, source: Source, unit: float | None = None) -> Self:
        """For another layout, without what belonged to this one. By default it keeps its size."""
        recipe = replace(self, source=source, constraints=(), patches=None, given=None)
        if unit is None:
            unit = self.unit * self.source.slider_unit
        if unit != self.unit and unit > 0:
            cover = self.cover and tidy(self.cover * self.unit / unit)
            recipe = replace(recipe.in_metres(), unit=tidy(unit), cover=cover)
        if self.source.kind != Lattice.kind or source.kind != Lattice.kind:
            recipe = replace(recipe, resolution=None)
        return recipe if recipe.applies("lead") else replace(recipe, lead=0)

    def in_metres(self) -> Self:
        """With the lengths of the mask at their real sizes, whatever becomes of the unit."""
        real: dict[str, Any] = {
            name: Metres(tidy(length * self.unit))
            for name, declared in declared_in(Recipe).items()
            if declared.is_length and declared.tab == "files" and (length := self.value(name))
        }
        return replace(self, **real) if self.unit > 0 else self

    def after(self, design: Design, as_usual: bool, **step: Any) -> Self:
        """That of `design`, once a function has taken one more `step` with it.

        It is whole only if the steps came in a recipe's own order, and `as_usual`.
        """
        if not step:  # one that recipes do not have
            return replace(self, is_whole=False)
        name = next(iter(step))
        if name == "lead" and self.lead:  # the earlier one becomes part of the layout
            return replace(self, source=Placed.of(design.layout), **step, is_whole=False)
        later = [each for each in STEPS[STEPS.index(name) :] if each != "min_feature"]
        is_in_order = not any(self.is_on(each) for each in later)
        return replace(self, **step, is_whole=self.is_whole and is_in_order and as_usual)

    def is_on(self, name: str) -> bool:
        return self.value(name) != declared_in(Recipe)[name].default

    def without(self, *names: str) -> Self:
        return replace(self, **{name: declared_in(Recipe)[name].default for name in names})


DRIVE = tuple(name for name, each in declared_in(Recipe).items() if each.tab == "drive")
DRIVEN_BY = (*DRIVE, "ion_height")  # any of them gives a sweep an ion
