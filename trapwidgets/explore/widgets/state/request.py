"""Everything that an explorer's controls ask for, as one frozen value."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from trapwidgets.explore.recipes.own import Own
from trapwidgets.explore.recipes.parameters import declared_in, parameter
from trapwidgets.explore.recipes.recipe import BIASED, TYPED, Recipe
from trapwidgets.explore.views.window import Window
from trapwidgets.method.layouts.site import Site

OWN = "own"  # what a menu of layouts has, while the layout is none of them
LAYOUT_MENUS = ("lattice", "arrangement")


@dataclass(frozen=True)
class Layers:
    """What the scene shows besides the electrodes and the traps."""

    saddles: bool = parameter(True, "Escape saddles")
    minima: bool = parameter(False, "Dimples: minima that are not nulls")
    # Until they are switched, only the bilayer has them: it is hard to make out without.
    bonds: bool | None = parameter(None, "Bonds, lighter for higher frequency", usual=False)
    rates: bool = parameter(False, "Each bond's exchange rate")
    slice: bool = parameter(False, "Slice of the ion's energy")
    isosurface: bool = parameter(False, "Isosurface at 90 % of the way out")


class Launch(NamedTuple):
    """An ion that is set flying, with an `energy` in eV or else with half of its site's depth."""

    site: int
    energy: float | None
    seed: int


class Refusal(NamedTuple):
    """A value that suits no design. It stays in its control, and out of the recipe."""

    name: str
    value: Any
    reason: str


@dataclass(frozen=True)
class Request:
    """A widget's whole state. `edits` makes one request from another."""

    recipe: Recipe
    layers: Layers = Layers()
    refused: tuple[Refusal, ...] = ()  # while there is one, nothing is worked out
    keeps_drive: bool = False  # what the drive lacks is chosen once, and then counts as typed
    figure: str = ""  # the paper's, for as long as the recipe is that figure's
    about: str = ""  # the recipe's given design
    launch: Launch | None = None  # like the window, it lasts only until the next edit
    window: Window | None = None  # holds the picture still under a dragged site

    @property
    def drive(self) -> str:
        """As for a recipe."""
        return TYPED if self.keeps_drive else self.recipe.drive

    @property
    def is_by_hand(self) -> bool:
        """Whether its sites are the user's own, and not just those of a design that was given."""
        source = self.recipe.source
        given = self.recipe.given
        return isinstance(source, Own) and not (given and given.workings.recipe.source == source)

    @property
    def has_bonds(self) -> bool:
        is_bilayer = getattr(self.recipe.source, "lattice", "") == "bilayer"
        return is_bilayer if self.layers.bonds is None else self.layers.bonds

    @property
    def refused_values(self) -> dict[str, Any]:
        return {each.name: each.value for each in self.refused}

    @property
    def sites(self) -> tuple[Site, ...]:
        """Those that are asked for; none if the sliders give none."""
        try:
            return self.refused_values.get("sites") or self.recipe.layout.sites
        except ValueError:
            return ()

    def values(self) -> dict[str, Any]:
        """All that a widget may have a trait for. What is to be chosen is left out."""
        recipe = self.recipe
        values: dict[str, Any] = dict.fromkeys(LAYOUT_MENUS, OWN)
        values |= {name: getattr(self.layers, name) for name in declared_in(Layers)}
        values |= {
            "figure": self.figure,
            "bonds": self.has_bonds,
            "auto_drive": self.drive != TYPED,
            "auto_bias": self.drive == BIASED,
        }
        if sites := self.sites:
            values["sites"] = list(sites)
        for name, declared in recipe.parameters.items():
            if declared.trait:
                values[declared.trait] = recipe.is_on(name)
            elif name not in recipe.to_choose:
                values[name] = recipe.shown(name)
        return values | self.refused_values
