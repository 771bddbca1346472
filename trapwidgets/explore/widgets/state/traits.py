"""A widget whose traits are a view of its request."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import traitlets

from trapwidgets.checks import is_switch
from trapwidgets.explore.recipes.parameters import Parameter
from trapwidgets.explore.widgets.parts.box import WorkingBox


def traits_for(parameters: Iterable[Parameter]) -> Any:
    """A base class with a trait for each of the parameters."""
    traits = {each.trait or each.name: _trait_for(each) for each in parameters}
    return type("Traits", (traitlets.HasTraits,), traits)


def _trait_for(declared: Parameter) -> traitlets.TraitType:
    if declared.trait or is_switch(declared.default) or is_switch(declared.usual):
        return traitlets.Bool()
    if isinstance(declared.default, str):
        return traitlets.Unicode()
    if declared.is_whole:
        return traitlets.Int()
    is_optional = declared.default is None and declared.usual is None
    return traitlets.Float(allow_none=True) if is_optional else traitlets.Float()


class RequestBox(WorkingBox):
    """Setting one of the traits that are `_requested` edits the request, which is written back."""

    _requested: frozenset[str] = frozenset()  # none until there is a request

    def _edit(self, name: str, value: Any) -> None:
        raise NotImplementedError

    def _checked(self, name: str, value: Any) -> Any:
        trait = getattr(type(self), name)
        if name == "bias" and value is True:  # to be chosen, and not 1 V
            return value
        return value if value is None and trait.allow_none else trait.validate(self, value)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._requested:
            self._edit(name, self._checked(name, value))
        else:
            super().__setattr__(name, value)

    def set_trait(self, name: str, value: Any) -> None:
        if name not in self._requested:
            super().set_trait(name, value)
        elif value is not getattr(self, name):  # after a hold, traitlets sets each value again
            setattr(self, name, value)

    def _write_traits(self, values: dict[str, Any]) -> None:
        with self.hold_trait_notifications():
            for name, value in values.items():
                # A count that is no whole number stays in its box, with the reason.
                if name in self._requested and getattr(self, name) != value:
                    with suppress(traitlets.TraitError):
                        super().set_trait(name, value)
