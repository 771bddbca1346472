"""Sliders for the paper's lattices."""

from typing import Any

import traitlets

from trapwidgets.design import Design
from trapwidgets.layouts.base import Layout
from trapwidgets.layouts.lattice import Lattice
from trapwidgets.layouts.presets import BILAYER_HEIGHT, DEFAULT_HEIGHT, PRESETS
from trapwidgets.recipes.sliders import FIGURES, LatticeSliders
from trapwidgets.solve.cell_patches import DEFAULT_RESOLUTION
from trapwidgets.widgets.editor import Editor
from trapwidgets.widgets.parts import controls
from trapwidgets.widgets.state import edits


class _Default(str):
    """A default that can be told from the same text when it is passed."""


class Explorer(Editor):
    """The optimal electrode of a lattice in 3D, solved again as the sliders move.

    Args:
        lattice, height, ratio, tilt, strength: as for `Lattice.preset`; `height` is z/d.
        resolution: as for `optimize`.
        **options: `sites`, a list of `Site` for the lattice's cell in place of its own;
            `figure`, the name of one in the paper, on top of which the other arguments apply;
            `suppress`, `best_signs`, `min_feature`, and those of `view`.

    All are traits too: set one, and the picture follows. `wait()` returns once it has.
    `design` is the result, `scene` its meshes, and `error` the reason if a setting is impossible.
    """

    SETTINGS = ("lattice", "height", "ratio", "tilt", "strength", "resolution")
    _TITLE = "Lattice"

    lattice = traitlets.Unicode()
    figure = traitlets.Unicode()
    strength = traitlets.Float()
    resolution = traitlets.Int()

    def __init__(
        self,
        lattice: str = _Default("triangular"),
        height: float | None = None,
        ratio: float = 1,
        tilt: float = 0,
        *,
        strength: float = 1,
        resolution: int = DEFAULT_RESOLUTION,
        **options: Any,
    ) -> None:
        if isinstance(lattice, Design | Layout):
            raise ValueError(
                "Explorer takes the name of a preset. To move on from a design or a layout of your "
                "own, pass it to tw.ArrayExplorer; to look at a design, use tw.view."
            )
        Lattice.preset(lattice, height, ratio, tilt, strength=strength)  # names any bad argument
        name = "bilayer" if lattice.startswith("bilayer") else str(lattice)
        if not isinstance(lattice, _Default):
            options["lattice"] = name
        if height is not None:
            options["height"] = float(height)
        options["ratio"] = float(ratio)
        options["tilt"] = float(tilt)
        options["strength"] = float(strength)
        options["resolution"] = int(resolution)
        usual_height = float(BILAYER_HEIGHT if name == "bilayer" else DEFAULT_HEIGHT)
        start = LatticeSliders(lattice=name, height=usual_height)
        super().__init__(edits.arranged(start), **options)

    def _sliders(self) -> list[Any]:
        strength = self._slider(
            "strength",
            "sublattice",
            (0.25, 4, 0.05),
            "The strength of the last site of the cell, relative to the others",
        )
        traitlets.dlink((self, "sites"), (strength, "disabled"), lambda sites: len(sites) == 1)
        return [
            controls.menu(self, "figure", "figure", FIGURES, other="choose one of the paper's…"),
            controls.menu(self, "lattice", "lattice", PRESETS),
            self._slider("height", "z/d", (0.1, 2, 0.01), "The ions' height over their spacing"),
            *self._shape_sliders(),
            strength,
            self._slider("resolution", "resolution", (50, 500, 10), "Patches along a cell vector"),
        ]
