"""Sliders for the paper's lattices."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import traitlets

from trapwidgets.checks import one_of
from trapwidgets.design import Design
from trapwidgets.geometry import nearest_distance
from trapwidgets.layouts.base import Layout
from trapwidgets.layouts.lattice import Lattice
from trapwidgets.layouts.presets import BILAYER_HEIGHT, DEFAULT_HEIGHT, PRESETS, shape_of
from trapwidgets.solve.cell_patches import DEFAULT_RESOLUTION
from trapwidgets.solve.optimize import optimize
from trapwidgets.widgets import controls
from trapwidgets.widgets.editor import Editor, shape_sliders

_FIG_2 = {"square": (0.2, 0.3, 0.4, 0.5), "triangular": (0.25, 0.5, 0.75, 1.0)}
# The lattice, z/d, and whether spurious traps are removed. Fig. 1 is curves: start on each.
FIGURES = {
    **{f"Fig. 1: {name}": (name, DEFAULT_HEIGHT, False) for name in PRESETS[:-1]},
    **{f"Fig. 2: {name}, z/d = {z:g}": (name, z, True) for name in _FIG_2 for z in _FIG_2[name]},
    "Fig. 3: bilayer": ("bilayer", float(BILAYER_HEIGHT), False),
}


class Explorer(Editor):
    """The optimal electrode of a lattice in 3D, solved again as the sliders move.

    Args:
        lattice, height, ratio, tilt, strength: as for `Lattice.preset`; `height` is z/d.
        resolution: as for `optimize`.
        **options: `sites`, a list of `Site` for the lattice's cell in place of its own;
            `figure`, the name of one in the paper; `suppress`, `best_signs`, `min_feature`,
            and those of `view`.

    All are traits too: set one, and the picture follows. `wait()` returns once it has.
    `design` is the result, `scene` its meshes, and `error` the reason if a setting is impossible.
    """

    SETTINGS = ("lattice", "height", "ratio", "tilt", "strength", "resolution")
    MENUS = ("lattice",)
    _jumping = False
    _spacing = 1.0  # d in layout units, which an opened design need not share with the presets

    lattice = traitlets.Unicode()
    figure = traitlets.Unicode()
    strength = traitlets.Float()
    resolution = traitlets.Int()

    def __init__(
        self,
        lattice: str = "triangular",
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
        layout = Lattice.preset(lattice, height, ratio, tilt, strength=strength)
        design = optimize(layout, resolution, progress=False)
        if lattice.startswith("bilayer"):
            lattice = "bilayer"
        if height is None:
            height = BILAYER_HEIGHT if lattice == "bilayer" else DEFAULT_HEIGHT
        numbers = map(float, (height, ratio, tilt, strength))
        sites, figure = options.pop("sites", None), options.pop("figure", "")
        super().__init__(
            **dict(zip(self.SETTINGS, (lattice, *numbers, int(resolution)), strict=True)), **options
        )
        self._strength = controls.slider(
            self,
            "strength",
            "sublattice",
            (0.25, 4, 0.05),
            "The strength of the last site of the cell, relative to the others",
        )
        sliders = [
            controls.menu(self, "figure", "figure", list(FIGURES), "Jump to a figure of the paper"),
            controls.menu(self, "lattice", "lattice", PRESETS),
            controls.slider(
                self, "height", "z/d", (0.1, 2, 0.01), "The ions' height over their spacing"
            ),
            *shape_sliders(self),
            self._strength,
            controls.slider(
                self, "resolution", "resolution", (50, 500, 10), "Patches along each cell vector"
            ),
        ]
        self.observe(self._enable_strength, "sites")
        self.equip("Lattice", sliders, design, sites)
        self.observe(self._jump, "figure")
        self.observe(self._leave_figure, [*self.SETTINGS, "sites", "suppress", "best_signs"])
        self.figure = figure
        self.min_feature = options.get("min_feature", 0)  # the figure has none

    def _enable_strength(self, _: Any) -> None:
        self._strength.disabled = len(self.sites) == 1

    @traitlets.validate("figure")
    def _known_figure(self, proposal: Any) -> str:
        return proposal.value and one_of("figure", proposal.value, FIGURES)

    def _jump(self, _: Any) -> None:
        if not (figure := self.figure):
            return
        self._jumping = True
        with self.quietly():
            self.lattice, self.height, self.suppress = FIGURES[figure]
            self.ratio, self.tilt, self.strength, self.resolution = 1, 0, 1, DEFAULT_RESOLUTION
            self.best_signs, self.min_feature, self.bonds = False, 0, self.lattice == "bilayer"
        self.start_afresh()
        self._jumping = False

    def _leave_figure(self, _: Any) -> None:
        if not self._jumping:
            self.figure = ""

    def start_afresh(self) -> None:
        if self._spacing != 1:
            self.change_unit(self.unit * self._spacing)
            self._spacing = 1
        super().start_afresh()

    def arranged(self) -> Layout:
        return Lattice.preset(
            self.lattice, self.height, self.ratio, self.tilt, strength=self.strength
        )

    def patches(self, layout: Layout) -> int | None:
        return None if layout.cell is None else self.resolution

    def arranged_code(self) -> str:
        settings = "".join(f"    {key}={getattr(self, key):.12g},\n" for key in self.SETTINGS[1:-1])
        return (
            "import trapwidgets as tw\n\n"
            f"lattice = tw.Lattice.preset(\n    {self.lattice!r},\n{settings})\n"
            f"design = tw.optimize(lattice, {self.resolution})"
        )

    def candidates(self, design: Design) -> Iterator[dict[str, Any]]:
        layout, present = design.layout, self.lattice
        alike = [n for n in PRESETS if np.array_equal(Lattice.preset(n).cell, layout.cell)]  # type: ignore[arg-type]
        spacing = 1 if alike else nearest_distance(layout.positions, layout.cell)
        self._spacing = float(f"{spacing if spacing < np.inf else 2 * layout.sizes.min():.9g}")
        _, ratio, tilt, azimuth = shape_of(layout.curvatures[0])
        sizes = np.linalg.norm(layout.curvatures, axis=(1, 2))
        settings = {
            "height": round(float(layout.sizes.mean()) / self._spacing, 12),
            "ratio": ratio,
            "tilt": -tilt if azimuth == 180 else tilt,
            "strength": round(float(sizes[-1] / sizes[0]), 9),
        }
        if layout.cell is not None and design.pattern is not None:
            settings["resolution"] = design.pattern.shape[0]
        yield settings | {"lattice": "bilayer", "ratio": 1, "tilt": 0}
        yield from (settings | {"lattice": name} for name in PRESETS[:-1])
        first, last = (abs(shape_of(layout.curvatures[index])[0]) for index in (0, -1))
        yield settings | {"lattice": [*alike, present][0], "strength": round(last / first, 9)}
