"""How a design is made and driven, as one frozen value. `steps` runs it, and prints it."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

from trapwidgets.checks import finite, is_switch, not_negative, one_of, positive
from trapwidgets.explore.recipes.own import Own, is_in_spacings, measures
from trapwidgets.explore.recipes.parameters import (
    Column,
    Parameter,
    a_count,
    an_index,
    declared_in,
    evenly,
    parameter,
    quarter_octaves,
    tidy,
)
from trapwidgets.explore.recipes.sliders import (
    MENUS,
    USUAL_SPACING,
    Arrangement,
    Awaited,
    Preset,
    Source,
)
from trapwidgets.ions.noise import Noise, checked_noise
from trapwidgets.ions.species import mass_and_charge
from trapwidgets.method.design import Design
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.layouts.constraint import Constraint
from trapwidgets.method.layouts.finite import FiniteArray
from trapwidgets.method.layouts.lattice import Lattice
from trapwidgets.method.layouts.size import MICROMETRE
from trapwidgets.method.shapes.search import DEFAULT_MIN_RATIO, checked_ratio
from trapwidgets.method.solve.cell_patches import DEFAULT_RESOLUTION
from trapwidgets.method.solve.optimum import MAX_FREE_SIGNS
from trapwidgets.wording import rounded

IONS = ("9Be+", "24Mg+", "25Mg+", "40Ca+", "43Ca+", "88Sr+", "137Ba+", "138Ba+", "171Yb+", "174Yb+")
STEPS = ("shapes", "alternative", "lead", "min_feature", "suppress")  # act in turn on the optimum
MAKING = ("resolution", "signs", "min_ratio", "lead_azimuth", *STEPS)  # all that shape the metal
DRIVE = ("ion", "max_voltage", "q", "voltage", "frequency", "bias", "noise")
ASKED = ("max_voltage", "q", "voltage", "frequency", "bias")  # a point's settings have the rest
MASK_LENGTHS = ("min_feature", "gap", "lead")  # a foundry's, which keep their size in µm
# What `suppress` may be, and the `minima` of `suppress_spurious` for it.
MINIMA: dict[bool | str, Any] = {True: False, "minima": True, "auto": "auto"}
PASSED_IN = "# `design` is the one that was passed in."

CHOSEN = "chosen"
BIASED = "chosen with a bias"
TYPED = "typed"


def _a_suppression(name: str, value: Any) -> None:
    if value not in (False, *MINIMA):
        raise ValueError(f'{name} must be True, False, "minima" or "auto", got {value!r}')


def _an_ion(_name: str, value: Any) -> None:
    mass_and_charge(value, None, None)


def _a_bias(name: str, value: Any) -> None:
    if not is_switch(value):
        finite(name, value)


@dataclass(frozen=True)
class Recipe:
    """A source, its steps, its size and a drive. Lengths are in layout units, all else in SI.

    A `voltage` or a `frequency` of None is chosen for the design, and so is a `bias` of True.

    Attributes:
        given: a design from code or from a file. It is used as it is, for as long as the recipe
            asks for just what made it.
        origin: the Python that names that one `design`.
        is_whole: False in the recipe of a design to which more was done than a recipe can say.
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

    suppress: bool | str = parameter(
        False,
        "spurious traps removed",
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
        "softest : middle ≥",
        "The least ratio of each site's lowest frequency to its middle one",
        check=checked_ratio,
        span=(0.05, 1, 0.05),
        swept=evenly(0.1, 1, 10),
        needs="shapes",
        tab="steps",
    )
    alternative: int = parameter(
        0,
        "shapes found",
        "Which of the shapes that the search found; the first has the largest κ",
        check=an_index,
        needs="shapes",
        tab="steps",
    )
    min_feature: float = parameter(
        0,
        "narrowest metal",
        "The foundry's minimum feature size, before the gap is taken from it; 0 for no rule",
        check=not_negative,
        is_length=True,
        swept=range(2, 11, 2),
        tab="files",
    )
    gap: float = parameter(
        0,
        "gap",
        "The gap between electrodes in the mask",
        check=not_negative,
        is_length=True,
        tab="files",
    )
    lead: float = parameter(
        0,
        "lead's width",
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
        "lead's direction",
        "Seen from the sites, in degrees from x toward y",
        unit="°",
        needs="lead",
        tab="files",
    )

    unit: float | None = parameter(
        None,
        "layout unit",
        "The real length that the layout's number 1 stands for",
        check=positive,
        unit="µm",
        per=MICROMETRE,
        swept=quarter_octaves(25, 13),
        tab="drive",
    )
    ion_height: float | None = parameter(
        None,
        "ions' height",
        "Of the lowest ion. The spacing follows from it.",
        check=positive,
        unit="µm",
        per=MICROMETRE,
        switch="Hold the ions' height",
        on=30,
        swept=range(20, 101, 10),
        tab="sweep",
    )
    ion: str = parameter(
        "",
        "ion",
        "Like Yb-171 or 40Ca2+",
        check=_an_ion,
        choices=IONS,
        swept=["9Be+", "25Mg+", "40Ca+", "88Sr+", "171Yb+"],
        tab="drive",
    )
    max_voltage: float = parameter(
        100,
        "highest rf",
        "The largest amplitude that a chosen drive may have",
        check=positive,
        unit="V",
        swept=range(20, 201, 20),
        tab="drive",
    )
    q: float | None = parameter(
        None,
        "Mathieu q",
        "The largest of the sites. Unless it is held, a chosen drive has the deepest up to 0.3.",
        check=positive,
        switch="Hold q",
        on=0.2,
        swept=evenly(0.1, 0.4, 7),
        tab="drive",
    )
    voltage: float | None = parameter(
        None,
        "rf voltage",
        "The rf amplitude",
        check=positive,
        unit="V",
        swept=range(20, 201, 20),
        tab="drive",
    )
    frequency: float | None = parameter(
        None,
        "rf frequency",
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
        "A static voltage on the rf metal",
        check=_a_bias,
        unit="V",
        span=(-8, 8, 0.05),
        swept=evenly(-3, 3, 13),
        tab="drive",
    )
    noise: Noise | None = parameter(
        None,
        "assumed noise",
        "Of the field along the plane, in 10⁻¹² V²/m²/Hz at 1 MHz and a height of 40 µm. It falls "
        "as 1/f and z⁻⁴. Real chips differ by a factor of 100 either way.",
        check=checked_noise,
        unit="× 10⁻¹²",
        per=1e-12,
        tab="drive",
    )

    given: Design | None = None
    origin: str = field(default=PASSED_IN, compare=False)
    is_whole: bool = field(default=True, compare=False)

    @property
    def layout(self) -> Layout:
        return self.source.layout

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Those of its layout, and then its own."""
        return self.source.declared() | declared_in(Recipe)

    def value(self, name: str) -> Any:
        is_own = name in declared_in(Recipe) or name == "patches"
        return getattr(self, name) if is_own else self.source.values()[name]

    def shown(self, name: str) -> Any:
        """The same as one number for a control, which cannot show None or a pair."""
        value = self.value(name)
        if value is None:
            return self.parameters[name].usual
        return value[0] if isinstance(value, tuple) else value

    def is_on(self, name: str) -> bool:
        return self.value(name) != self.parameters[name].default

    def applies(self, name: str) -> bool:
        """Whether a parameter can make a difference to this layout."""
        declared = self.parameters[name]
        if declared.needs:
            return self.is_on(declared.needs)
        if name in ("ratio", "tilt"):
            return not self.is_on("shapes")
        if isinstance(self.source, Awaited):
            return True
        if name in ("strength", "spacing"):
            return len(self.layout.sites) > 1
        if name == "signs":
            return 1 < len(self.layout.sites) <= MAX_FREE_SIGNS
        if name in ("shapes", "min_feature"):
            return not self.layout.given
        return declared.only_for in ("", self.source.kind)

    @property
    def is_in_spacings(self) -> bool:
        """Whether its layout unit is the distance d of a lattice's sites."""
        source = self.source
        return is_in_spacings(source.own) if isinstance(source, Own) else isinstance(source, Preset)

    def column(self, name: str) -> Column:
        """How a parameter is shown. Lengths are in µm, if there is a size."""
        declared = self.parameters[name]
        if name == "unit" and self.is_in_spacings:
            return Column("spacing d", declared.unit, declared.per)
        if not declared.is_length:
            return Column(declared.label, declared.unit, declared.per)
        if self.unit is None:
            return Column(declared.label, "d" if self.is_in_spacings else "units")
        return Column(declared.label, "µm", tidy(MICROMETRE / self.unit))

    def declared_per(self, name: str) -> float:
        """What the number 1 stands for in a parameter's `span`, `on` and `swept`.

        For a layout without a size, the declared lengths are scaled to suit its height.
        """
        is_unsized = self.parameters[name].is_length and self.unit is None
        if not is_unsized or isinstance(self.source, Awaited):
            return self.column(name).per
        layout = self.given.layout if self.given else self.layout
        return rounded(layout.sizes.min() / Arrangement.height, 1)

    @property
    def to_choose(self) -> list[str]:
        """The parts of the drive that are chosen for the design."""
        lacking = [name for name in ("voltage", "frequency") if self.value(name) is None]
        return lacking + ["bias"] * (self.bias is True)

    @property
    def drive(self) -> str:
        """`CHOSEN`, `BIASED` or `TYPED`."""
        if self.bias is True:
            return BIASED
        return CHOSEN if self.to_choose else TYPED

    @cached_property
    def making(self) -> "Recipe":
        """The part that makes the design: without its size, its gap and its drive."""
        declared = declared_in(Recipe)
        needed = [name for name in MAKING if not declared[name].needs or self.applies(name)]
        kept = ("constraints", "patches", "given", "origin", "is_whole", *needed)
        return Recipe(self.source, **{name: getattr(self, name) for name in kept})

    @property
    def driving(self) -> Hashable:
        """The part that drives it. A bias of True is not one of 1 V."""
        return self.unit, self.drive, *map(self.value, DRIVE)

    @cached_property
    def is_given(self) -> bool:
        """Whether it asks for just the design that it was given."""
        given = self.given
        return given is not None and replace(self.making, given=None) == given.workings.recipe

    def sized(self) -> Self:
        """With the unit that `ion_height` stands for, in place of that."""
        if self.ion_height is None:
            return self
        unit = tidy(self.ion_height / self.layout.lengths.min())
        return replace(self, unit=unit, ion_height=None)

    def changed(self, **values: Any) -> Self:
        """With these parameters set in turn. A value that suits no design is refused."""
        recipe = self
        for name, value in values.items():
            recipe = recipe._with(name, value)
        return recipe

    def _with(self, name: str, value: Any) -> Self:
        if name == "patches":
            return replace(self, patches=value)
        if name in declared_in(Recipe):
            return replace(self, **{name: declared_in(Recipe)[name].checked(value)})
        if name not in self.parameters and name not in ("lattice", "arrangement"):
            raise ValueError(f"this {self.source.kind} has no {name} to set")
        declared = self.parameters.get(name)
        value = declared.checked(value) if declared else value
        if declared and value == self.value(name):
            return self
        if name in MENUS:
            return self._afresh(name, value)
        return replace(self, source=self.source.changed(name, value))

    def _afresh(self, menu: str, value: Any) -> Self:
        """Sliders for about the same real size, without what belonged to the former layout."""
        kind = Preset if menu == "lattice" else Arrangement
        recipe = self if isinstance(self.source, kind) else self._as_sliders(kind)
        return recipe.with_source(recipe.source.changed(menu, value))

    def _as_sliders(self, kind: Any) -> Self:
        measured = measures(self.layout)
        height = measured.get("height", self.layout.sizes.min())
        spacing = 1 if self.is_in_spacings else measured.get("spacing", 2 * height)
        unit = self.sized().unit or USUAL_SPACING / spacing
        new_unit = tidy(unit * spacing) if kind is Preset else MICROMETRE
        lengths = {"height": height, "spacing": spacing, "cover": self.layout.cover}
        values = {
            name: length and rounded(length * unit / new_unit, 6)
            for name, length in lengths.items()
            if name in declared_in(kind)
        }
        if kind is Arrangement and isinstance(self.source, Own) and self.layout.cell is None:
            values |= {"arrangement": self.source.arrangement, "count": measured["count"]}
        recipe = replace(self, unit=unit, ion_height=None).resized(new_unit)
        return recipe.with_source(kind(**values))

    def with_source(self, source: Source) -> Self:
        """For another layout, without the constraints and the patches of this one."""
        recipe = replace(self, source=source, constraints=(), patches=None, given=None)
        if {self.source.kind, source.kind} != {Lattice.kind}:
            recipe = recipe.without("resolution")
        return recipe if recipe.applies("lead") else recipe.without("lead")

    def resized(self, unit: float) -> Self:
        """With another unit, and with the mask's lengths as they were in µm."""
        recipe = self.changed(unit=unit)
        factor = (self.unit or unit) / unit
        lengths: dict[str, Any] = {name: tidy(factor * self.value(name)) for name in MASK_LENGTHS}
        return replace(recipe, **lengths)

    def without(self, *names: str) -> Self:
        return replace(self, **{name: declared_in(Recipe)[name].default for name in names})

    def after(self, design: Design, as_usual: bool, **step: Any) -> Self:
        """That of `design`, once a function has taken one more `step` with it.

        It is whole only if the steps came in a recipe's own order, and `as_usual`.
        """
        if not step:  # one that recipes do not have
            return replace(self, is_whole=False)
        name = next(iter(step))
        if name == "lead" and self.lead:  # the earlier one becomes part of the layout
            return replace(self, source=Own(design.layout), **step, is_whole=False)
        later = [each for each in STEPS[STEPS.index(name) :] if each != "min_feature"]
        is_in_order = not any(self.is_on(each) for each in later)
        return replace(self, **step, is_whole=self.is_whole and is_in_order and as_usual)
