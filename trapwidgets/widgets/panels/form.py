"""The controls of a recipe's parameters, each made from its declaration."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

from trapwidgets.recipes.parameters import Metres, Parameter, is_number, tidy
from trapwidgets.recipes.recipe import Recipe
from trapwidgets.widgets.parts import controls
from trapwidgets.widgets.state.request import FROM_CODE

Setter = Callable[[str, Any, Sequence[Any]], object]
"""Is told a parameter's name, its new value, and those to which a slider may move next."""


class Form:
    """Makes each control when it is first asked for, and has all of them show a recipe."""

    def __init__(self, parameters: Mapping[str, Parameter], recipe: Recipe, set: Setter) -> None:
        self.parameters = parameters
        self._recipe = recipe
        self._set = set
        self._controls: dict[str, Any] = {}
        self._switches: dict[str, Any] = {}
        self._last_on: dict[str, Any] = {}  # what each switch brings back

    def names(self, *tabs: str) -> list[str]:
        return [name for name, declared in self.parameters.items() if declared.tab in tabs]

    def control(self, name: str) -> Any:
        """A menu, a slider or a box."""
        if name not in self._controls:
            declared = self.parameters[name]
            look = partial(self._take, name), declared.label, declared.hint
            if declared.choices:
                self._controls[name] = controls.Menu(*look)
            elif declared.span:
                self._controls[name] = controls.Slider(*look, self._span(name, declared.span))
            else:
                self._controls[name] = controls.Entry(*look)
        return self._controls[name]

    def switch(self, name: str) -> Any:
        if name not in self._switches:
            declared = self.parameters[name]
            look = declared.switch, declared.hint
            self._switches[name] = controls.Switch(partial(self._turn, name), *look)
        return self._switches[name]

    def layout_tab(self) -> list[Any]:
        """The controls of the layout, and under them the switches."""
        switched = [name for name in self.names("steps", "layout") if self.parameters[name].switch]
        valued = self.names("layout")
        of_steps = [name for name in self.names("steps") if self.parameters[name].span]
        switches = controls.pairs(*map(self.switch, switched))
        return [*map(self.control, valued), switches, *map(self.control, of_steps)]

    def _span(self, name: str, span: Any) -> Any:
        if name not in self._recipe.parameters:
            return span
        factor = self._recipe.declared_per(name) / self._recipe.column(name).per
        return tuple(tidy(factor * end) for end in span)

    def _meant(self, name: str, shown: Any) -> Any:
        declared = self.parameters[name]
        if declared.choices:
            return shown
        if declared.is_length and declared.tab == "files":
            return Metres(tidy(shown * 1e-6))
        return tidy(shown * self._recipe.column(name).per)

    def _take(self, name: str, shown: Any) -> None:
        beside = getattr(self._controls[name], "beside", ())
        self._set(name, self._meant(name, shown), [self._meant(name, each) for each in beside])

    def _turn(self, name: str, is_on: bool) -> None:
        declared = self.parameters[name]
        if not is_on:
            value = declared.default
        elif _is_only_a_switch(declared):
            value = self._last_on.get(name, declared.on)
        else:
            value = self._meant(name, self._last_on.get(name) or self._span(name, [declared.on])[0])
        self._set(name, value, ())

    def render(self, recipe: Recipe, hidden: Collection[str] | None = None) -> None:
        """Without `hidden`, a control that does not apply is disabled in place."""
        self._recipe = recipe
        for name, control in self._controls.items():
            self._render_control(name, control, name in (hidden or ()))
            if hidden is None and name in recipe.parameters:
                control.disabled = not (recipe.applies(name) or self.parameters[name].switch)
        for name, switch in self._switches.items():
            is_on = recipe.is_on(name)
            switch.show(is_on)
            controls.set_visible(
                switch, name not in (hidden or ()) and (is_on or recipe.applies(name))
            )
            if is_on:
                is_sized = name in self._controls
                self._last_on[name] = self._controls[name].value if is_sized else recipe.value(name)

    def _render_control(self, name: str, control: Any, is_hidden: bool) -> None:
        recipe = self._recipe
        declared = self.parameters[name]
        if name not in recipe.parameters:  # a design from code has none of the sliders
            controls.set_visible(control, declared.choices)
            if declared.choices:
                control.show(FROM_CODE, declared.choices)
            return
        switch = name if declared.switch else declared.needs
        controls.set_visible(control, not is_hidden and (not switch or recipe.is_on(switch)))
        column = recipe.column(name)
        control.description = column.label
        if declared.choices:
            control.show(recipe.value(name), declared.choices)
        elif is_number(value := recipe.shown(name)):
            control.show(value / column.per)


def _is_only_a_switch(declared: Parameter) -> bool:
    return bool(declared.switch) and not is_number(declared.on)
