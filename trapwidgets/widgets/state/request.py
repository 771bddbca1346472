"""Everything that an explorer's controls ask for, as one frozen value."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Literal

from trapwidgets.recipes.parameters import declared_in, parameter
from trapwidgets.recipes.placed import Placed
from trapwidgets.recipes.recipe import Recipe
from trapwidgets.views.window import Window

FROM_CODE = "from code"


@dataclass(frozen=True)
class Layers:
    """What the scene shows besides the electrodes and the traps."""

    saddles: bool = parameter(True, "Escape saddles")
    minima: bool = parameter(False, "Dimples: minima that are not nulls")
    bonds: bool = parameter(False, "Bonds, lighter for higher frequency")
    slice: bool = parameter(False, "Slice of the pseudopotential")
    isosurface: bool = parameter(False, "Isosurface at 90 % of the depth")


@dataclass(frozen=True)
class Launch:
    """An ion that is set flying, with an `energy` in eV or else a `share` of the usable depth."""

    site: int
    energy: float | None
    share: float
    seed: int


@dataclass(frozen=True)
class Picked:
    """The point of a sweep that a view shows."""

    key: Hashable
    caption: str


@dataclass(frozen=True)
class Request:
    """A widget's whole state. `edits` makes one request from another."""

    recipe: Recipe
    layers: Layers = Layers()
    figure: str = ""  # the paper's, for as long as the recipe is that figure's
    picked: Picked | None = None  # likewise
    spare: Recipe | None = None  # the arrangement while a design from code is shown, or that design
    to_choose: Literal["", "drive", "drive and bias"] = ""  # once, for this request
    launch: Launch | None = None  # like the window, it lasts only until the next edit
    window: Window | None = None  # holds the picture still under a dragged site

    @property
    def is_from_code(self) -> bool:
        return self.spare is not None and self.recipe.source.sliders is None

    @property
    def is_by_hand(self) -> bool:
        """Whether its sites are the user's own, and not just those of a design that was given."""
        source = self.recipe.source
        given = self.recipe.given
        is_as_given = given and given.making and given.making.source == source
        return isinstance(source, Placed) and not is_as_given

    def values(self) -> dict[str, Any]:
        """By name, all that a widget may have a trait for."""
        recipe = self.recipe
        values: dict[str, Any] = {"figure": self.figure, "sites": list(recipe.source.sites)}
        values |= {name: getattr(self.layers, name) for name in declared_in(Layers)}
        if self.spare and self.is_from_code:
            values |= self.spare.source.sliders.values() | {"arrangement": FROM_CODE}
        for name, declared in recipe.parameters.items():
            value = recipe.is_on(name) if declared.trait else recipe.shown(name)
            values[declared.trait or name] = value
        return values
