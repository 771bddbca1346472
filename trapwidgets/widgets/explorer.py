"""Sliders for the paper's lattices."""

from functools import partial
from typing import Any

import traitlets

from trapwidgets.design import Design
from trapwidgets.layouts.base import Layout
from trapwidgets.layouts.lattice import Lattice
from trapwidgets.layouts.presets import short_name, usual_height
from trapwidgets.recipes.parameters import declared_in
from trapwidgets.recipes.recipe import Recipe
from trapwidgets.recipes.sliders import Preset
from trapwidgets.widgets.editor import Editor
from trapwidgets.widgets.parts import controls
from trapwidgets.widgets.state.edits import FIGURES
from trapwidgets.widgets.state.request import Request
from trapwidgets.widgets.state.traits import traits_for

_OWN = declared_in(Preset) | {"resolution": declared_in(Recipe)["resolution"]}
_Traits: Any = traits_for(_OWN.values())


class _Default(str):
    """A default that can be told from the same text when it is passed."""


class Explorer(Editor, _Traits):
    """The optimal electrode of a lattice in 3D, solved again as the sliders move.

    Args:
        lattice, height, ratio, tilt, strength: as for `Lattice.preset`; `height` is z/d.
        resolution: as for `optimize`.
        **options: `sites`, a list of `Site` for the lattice's cell in place of its own;
            `figure`, the name of one in the paper, on top of which the other arguments apply;
            `start`, a design that is opened as if from a file, likewise;
            `cover`, `suppress`, `best_signs`, `min_feature`, and those of `view`.

    All but `start` are traits: set one, and the picture follows. `wait()` returns once it has.
    `design` is the result, `scene` its meshes, and `error` the reason if a setting is impossible.
    """

    SETTINGS = tuple(_OWN)
    _TITLE = "Lattice"

    figure = traitlets.Unicode()

    def __init__(
        self,
        lattice: str = _Default(Preset.lattice),
        height: float | None = Preset.height,
        ratio: float = Preset.ratio,
        tilt: float = Preset.tilt,
        *,
        strength: float = Preset.strength,
        resolution: int = _OWN["resolution"].usual,
        **options: Any,
    ) -> None:
        if isinstance(lattice, Design | Layout):
            raise ValueError(
                "Explorer takes the name of a preset. To move on from a design or a layout of your "
                "own, pass it to tw.ArrayExplorer; to look at a design, use tw.view."
            )
        Lattice.preset(lattice, height, ratio, tilt, strength=strength)  # names any bad argument
        name = str(short_name(lattice))
        if "figure" in options and not isinstance(lattice, _Default):
            options["lattice"] = name
        given: dict[str, Any] = {
            "height": height,
            "ratio": ratio,
            "tilt": tilt,
            "strength": strength,
        }
        options |= {key: float(value) for key, value in given.items() if value != _OWN[key].default}
        if resolution != _OWN["resolution"].usual:
            options["resolution"] = int(resolution)
        super().__init__(Request(Recipe(Preset(name, usual_height(name)))), **options)

    def _header(self) -> list[Any]:
        choices = [("choose one of the paper's…", ""), *((name, name) for name in FIGURES)]
        return [controls.linked(self, "figure", partial(controls.Menu, options=choices), "figure")]
