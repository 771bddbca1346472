"""The linear program on a grid coarse enough to see."""

from typing import Any

import numpy as np
import traitlets
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from trapwidgets.checks import Array
from trapwidgets.explore.views import style
from trapwidgets.lessons.live import LiveFigure, Settings, Slider
from trapwidgets.method import textbook
from trapwidgets.method.design import Design
from trapwidgets.method.layouts.lattice import Lattice
from trapwidgets.method.layouts.site import Site
from trapwidgets.method.solve.optimum import optimum_of

_E_Z = 2  # the row of ∂Φ/∂z
_MOST_DETUNING = 0.3
_OVER_THE_CELL: dict[str, Any] = {"origin": "lower", "extent": (0, 1, 0, 1)}


class LinearProgram(LiveFigure):
    """The patches of a square lattice, a switching function, and the bound that it proves.

    Traits: `resolution`, `height` (z/d), and `detune`, a relative error put into
    the dual's weight for E_z.

    Attributes:
        design: the same optimum from `optimize`, with its site in the middle of the cell.
        rows: A, shape (8, N), for the derivatives x, y, z, xx, xy, xz, yy and yz.
        demand: b, shape (8,), so that A·θ = C·b.
        dual: the optimal y, shape (8,), with y·b = 1.
    """

    resolution = traitlets.Int(16)
    height = traitlets.Float(0.3)
    detune = traitlets.Float(0)
    _sliders = (
        Slider("resolution", "patches", least=10, most=48, step=1),
        Slider("height", "z/d", least=0.3, most=0.6, step=0.01),
        Slider("detune", "detune y", least=-_MOST_DETUNING, most=_MOST_DETUNING, step=0.01),
    )

    design: Design
    rows: Array
    demand: Array
    dual: Array

    def _draw(self, figure: Figure, settings: Settings) -> str:
        detune = settings["detune"]
        pattern = self._solve(settings["height"], settings["resolution"])
        is_unrailed = pattern.round(9) % 1 != 0

        patches, signs, bounds = figure.subplots(1, 3, width_ratios=(1, 1, 1.2))
        _plot_patches(patches, pattern, is_unrailed)
        _plot_switching(signs, self._switching(detune).reshape(pattern.shape))
        self._plot_bounds(bounds, detune)
        return (
            f"{is_unrailed.sum()} of {pattern.size} patches are unrailed. They reach "
            f"C = {self.design.scale:.6f}, and this y proves C ≤ {self._bound(detune):.6f}."
        )

    def _solve(self, height: float, resolution: int) -> Array:
        """Set the attributes, and return the patches' potentials."""
        lattice = Lattice(np.eye(2), [Site((0.5, 0.5, height))])
        solution = textbook.solve(np.eye(2), lattice.positions, lattice.curvatures, resolution)
        self.rows = solution.rows
        self.demand = solution.demand
        self.dual = solution.dual
        self.design = optimum_of(lattice, resolution)
        return solution.pattern.reshape(resolution, resolution)

    def _switching(self, detune: float) -> Array:
        """y·A for each patch."""
        dual = self.dual.copy()
        dual[_E_Z] *= 1 + detune
        return dual @ self.rows

    def _bound(self, detune: float) -> float:
        """C = y·A·θ cannot exceed this, whatever θ is between 0 and 1."""
        return float(np.maximum(self._switching(detune), 0).sum())

    def _plot_bounds(self, ax: Axes, detune: float) -> None:
        detunings = np.linspace(-_MOST_DETUNING, _MOST_DETUNING, 61)
        bounds = [self._bound(detuning) for detuning in detunings]
        ax.plot(detunings, bounds, "k", lw=1, label="bound from y")
        ax.axhline(self.design.scale, color=style.RF, label="C reached")
        ax.plot(detune, self._bound(detune), "o", color=style.TRAP, mec="black")
        ax.set(xlabel="detune y", title="Nobody can do better")
        ax.legend(loc="upper center", fontsize=8)


def _plot_patches(ax: Axes, pattern: Array, is_unrailed: Array) -> None:
    shades = LinearSegmentedColormap.from_list("", ["white", style.RF])
    ax.imshow(pattern.T, shades, **_OVER_THE_CELL)
    centres = (np.argwhere(is_unrailed) + 0.5) / len(pattern)
    ax.plot(*centres.T, "kx", ms=4)
    ax.set(title="Patches θ (× unrailed)", xlabel="x/d", ylabel="y/d")


def _plot_switching(ax: Axes, values: Array) -> None:
    ax.imshow(values.T, "RdBu", vmin=-values.max(), vmax=values.max(), **_OVER_THE_CELL)
    ax.contour(values.T, [0], colors="black", linewidths=0.8, **_OVER_THE_CELL)
    ax.set(title="y·A (blue above zero)", xlabel="x/d")
