"""Sliders for the paper's lattices."""

from typing import Any

from trapwidgets.checks import without_none
from trapwidgets.explore.recipes.sliders import Preset
from trapwidgets.explore.widgets.editor import Editor
from trapwidgets.method.design import Design
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.layouts.lattice import Lattice
from trapwidgets.method.layouts.presets import short_name, usual_height


class Explorer(Editor):
    """The optimal electrode of a lattice in 3D, solved again as the sliders move.

    Args:
        lattice, height, ratio, tilt, strength: as for `Lattice.preset`; `height` is z/d. By default
            the lattice is triangular, and 100 µm stands in the box for its spacing.
        resolution: as for `optimize`.
        start: a design to open, as if from a file. The other arguments but `lattice` apply on top.
        **options: `sites`, a list of `Site` for the lattice's cell in place of its own;
            `figure`, the name of one in the paper, on top of which the other arguments apply;
            `cover`, `suppress`, `best_signs`, `min_feature`, and those of `view`.

    All but `start` are traits: set one, and the picture follows. `wait()` returns once it has.
    `design` is the result, `scene` its meshes, and `error` the reason if a setting is impossible.
    """

    def __init__(
        self,
        lattice: str | None = None,
        height: float | None = None,
        ratio: float | None = None,
        tilt: float | None = None,
        *,
        strength: float | None = None,
        resolution: int | None = None,
        start: Design | None = None,
        **options: Any,
    ) -> None:
        if isinstance(lattice, Design | Layout):
            raise ValueError(
                "Explorer takes the name of a preset. To move on from a design, pass it as start=; "
                "for a layout of your own, use tw.ArrayExplorer."
            )
        shape = without_none(height=height, ratio=ratio, tilt=tilt, strength=strength)
        name = Preset.lattice if lattice is None else lattice
        Lattice.preset(name, **shape)  # names any bad argument
        name = short_name(name)
        if "figure" in options and lattice is not None:
            options["lattice"] = name
        options |= {key: float(value) for key, value in shape.items()}
        if resolution is not None:
            options["resolution"] = int(resolution)
        super().__init__(self._first(Preset(name, usual_height(name)), start), "lattice", **options)
