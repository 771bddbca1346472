"""The controls of a recipe's parameters, each made from its declaration."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

from trapwidgets.explore.recipes.parameters import Column, Parameter, declared_in, is_number, tidy
from trapwidgets.explore.recipes.recipe import BIASED, CHOSEN, TYPED, Recipe
from trapwidgets.explore.recipes.sliders import Arrangement, Preset
from trapwidgets.explore.widgets.parts import controls
from trapwidgets.wording import rounded

Setter = Callable[[str, Any, Sequence[Any]], object]
"""Is told a parameter's name, its new value, and those to which a slider may move next."""

DRIVE_MENU = Parameter(
    "rf drive",
    "A chosen drive is the deepest one for each design",
    choices=(CHOSEN, BIASED, TYPED),
    tab="drive",
    name="drive",
)
PARAMETERS = (
    {"lattice": declared_in(Preset)["lattice"]}
    | declared_in(Arrangement)
    | declared_in(Preset)
    | declared_in(Recipe)
    | {"drive": DRIVE_MENU}
)
_DIGITS = 6  # that a box shows; the value itself is never rounded
_NEEDLESS = {
    CHOSEN: ("voltage", "frequency"),
    BIASED: ("voltage", "frequency", "bias"),
    TYPED: ("max_voltage", "q"),
}


@dataclass(frozen=True)
class Face:
    """What a parameter's control shows.

    Attributes:
        declared_per: what the number 1 stands for in the declaration's `span` and `on`.
        applies: whether it can make a difference. If not, it is greyed.
        choices: a menu's entries, if they are not those declared.
    """

    declared: Parameter
    column: Column
    value: Any
    declared_per: float = 1
    is_on: bool = True
    applies: bool = True
    choices: Any = None

    @classmethod
    def of(cls, recipe: Recipe, name: str, drive: str) -> Self:
        return cls(
            recipe.parameters[name],
            recipe.column(name),
            recipe.shown(name),
            recipe.declared_per(name),
            recipe.is_on(name),
            recipe.applies(name) and name not in _NEEDLESS.get(drive, ()),
        )

    @classmethod
    def of_menu(cls, name: str, value: str, choices: Any = None) -> Self:
        return cls(PARAMETERS[name], Column(PARAMETERS[name].label), value, choices=choices)


class Form:
    """Makes each control when it is first asked for. One without a face is hidden."""

    def __init__(self, set: Setter) -> None:
        self._set = set
        self._faces: Mapping[str, Face] = {}
        self._controls: dict[str, Any] = {}
        self._switches: dict[str, Any] = {}
        self._last_on: dict[Any, Any] = {}  # what each switch brings back, by its name and unit

    def control(self, name: str) -> Any:
        """A menu, a slider or a box."""
        if name not in self._controls:
            declared = PARAMETERS[name]
            look = partial(self._take, name), declared.label, declared.hint
            if declared.choices:
                self._controls[name] = (controls.OpenMenu if name == "ion" else controls.Menu)(
                    *look
                )
            elif declared.span:
                self._controls[name] = controls.Slider(*look, declared.span)
            else:
                self._controls[name] = controls.Entry(*look)
        return self._controls[name]

    def switch(self, name: str) -> Any:
        if name not in self._switches:
            look = PARAMETERS[name].switch, PARAMETERS[name].hint
            self._switches[name] = controls.Switch(partial(self._turn, name), *look)
        return self._switches[name]

    def layout_tab(self) -> list[Any]:
        """The controls of the layout, and under them the switches."""
        valued = [name for name, each in PARAMETERS.items() if each.tab == "layout"]
        valued.remove("cover")  # it stands under its switch
        switches = controls.pairs(*map(self.switch, ("suppress", "signs", "shapes", "cover")))
        return [*map(self.control, valued), switches, *map(self.control, ("cover", "min_ratio"))]

    def drive_tab(self) -> list[Any]:
        return [
            *map(self.control, ("ion", "unit")),
            self._switched("ion_height"),
            *map(self.control, ("drive", "max_voltage")),
            self._switched("q"),
            *map(self.control, ("voltage", "frequency", "bias", "noise")),
        ]

    def _switched(self, name: str) -> Any:
        return controls.row(self.switch(name), self.control(name)).add_class("tw-switched")

    def lead_controls(self) -> list[Any]:
        return [self.switch("lead"), self.control("lead"), self.control("lead_azimuth")]

    def _meant(self, name: str, shown: Any) -> Any:
        face = self._faces[name]
        return shown if face.declared.choices else tidy(shown * face.column.per)

    def _take(self, name: str, shown: Any) -> None:
        beside = getattr(self._controls[name], "beside", ())
        self._set(name, self._meant(name, shown), [self._meant(name, each) for each in beside])

    def _turn(self, name: str, is_on: bool) -> None:
        face = self._faces[name]
        value = face.declared.on
        if is_number(value):
            value = tidy(value * face.declared_per)
        value = self._last_on.get((name, face.column), value)
        self._set(name, value if is_on else face.declared.default, ())

    def render(self, faces: Mapping[str, Face]) -> None:
        self._faces = faces
        for name, control in self._controls.items():
            face = faces.get(name)
            switch = face and faces.get(name if face.declared.switch else face.declared.needs)
            controls.set_visible(control, face and (switch is None or switch.is_on))
            if face:
                _show(control, face)
        for name, switch in self._switches.items():
            face = faces.get(name)
            controls.set_visible(switch, face)
            if face:
                switch.show(face.is_on)
                switch.disabled = not (face.applies or face.is_on)
                if face.is_on and face.applies:
                    self._last_on[name, face.column] = face.value


def _show(control: Any, face: Face) -> None:
    declared = face.declared
    per = face.column.per
    control.description = face.column.label
    control.disabled = not face.applies
    if declared.choices:
        control.show(face.value, face.choices or declared.choices)
        return
    if declared.span:
        control.span_over(tuple(tidy(end * face.declared_per / per) for end in declared.span))
        control.handle.tooltip = declared.hint or face.column.label
    has_a_number = is_number(face.value)  # a box for numbers cannot be empty, and only seems so
    (control.remove_class if has_a_number else control.add_class)("tw-blank")
    control.show(rounded(face.value / per, _DIGITS) if has_a_number else 0)
