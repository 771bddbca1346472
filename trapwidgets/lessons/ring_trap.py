"""One ring in a plane."""

import numpy as np
import traitlets
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trapwidgets.checks import Array, positive
from trapwidgets.explore.views import style
from trapwidgets.lessons.live import LiveFigure, Settings, Slider
from trapwidgets.method.design import Design
from trapwidgets.method.given.evaluate import evaluate
from trapwidgets.method.given.rings import kappa_hat, ring
from trapwidgets.method.layouts.finite import FiniteArray
from trapwidgets.method.layouts.site import Site
from trapwidgets.method.traps.depth import trap_depth
from trapwidgets.wording import number


class RingTrap(LiveFigure):
    """The pseudopotential above an rf ring.

    Traits: the radii `inner` and `outer`. `design` is the ring's design.
    """

    inner = traitlets.Float(1)
    outer = traitlets.Float(2)
    _sliders = (
        Slider("inner", "inner radius", least=0.2, most=2, step=0.02),
        Slider("outer", "outer radius", least=0.5, most=6, step=0.02),
    )

    design: Design

    def _draw(self, figure: Figure, settings: Settings) -> str:
        inner = positive("the inner radius", settings["inner"])
        outer = settings["outer"]
        if outer <= inner:
            raise ValueError("The outer radius must be larger than the inner one")
        site = Site((0, 0, _null_height(inner, outer)))
        design = evaluate(FiniteArray([site]), ring(np.zeros(2), inner, outer))
        self.design = design
        (kappa,) = design.kappa
        (depth,) = trap_depth(design)
        null_z = design.nulls[0, 2]
        saddle_z = depth.saddle[2]
        saddle_level = depth.eta / null_z**2

        zs = np.linspace(0.1, max(4.2, 1.25 * saddle_z), 90)
        side, axis = figure.subplots(1, 2, width_ratios=(2.8, 1), sharey=True)
        _plot_slice(side, design, zs, saddle_level)
        side.barh(-0.05, width=outer - inner, height=0.3, left=[-outer, inner], color=style.RF)
        on_axis = np.outer(zs, [0, 0, 1])
        axis.plot(design.field.pseudopotential(on_axis) / saddle_level, zs, "k", lw=1)
        axis.set(xlabel="Ψ / depth", xlim=(-0.15, 2.5), title="On the axis")
        for panel in side, axis:
            panel.plot(0, null_z, "o", color=style.TRAP, mec="black", ms=5, label="null")
        side.plot(0, saddle_z, "P", color="white", mec="black", label="saddle")
        axis.plot(1, saddle_z, "P", color="white", mec="black")
        side.legend(loc="upper left", fontsize=9)
        return (
            f"Radii in the ratio {outer / inner:.2f}: the null is at z = {null_z:.3f}, with "
            f"κ = {number(kappa, 4)} ({kappa / kappa_hat():.1%} of the best). "
            f"The saddle is at z = {saddle_z:.3f}, with η = {number(depth.eta)}."
        )


def _null_height(inner: float, outer: float) -> float:
    """Where discs of both radii R make the same field on their axis, R²/(R² + z²)^(3/2)."""
    a = inner ** (2 / 3)
    b = outer ** (2 / 3)
    return a * b / np.sqrt(a + b)


def _plot_slice(ax: Axes, design: Design, zs: Array, saddle_level: float) -> None:
    """The pseudopotential in the plane y = 0, with a white line at the saddle's level."""
    xs = np.linspace(-6.3, 6.3, 169)
    gradients = design.field.on_grid(xs, np.zeros(1), zs)[..., 0]
    levels = (gradients**2).sum(axis=0) / saddle_level
    shades = ax.contourf(xs, zs, np.log10(levels), np.linspace(-1.5, 2, 15), extend="both")
    ax.contour(xs, zs, levels, [1], colors="white", linewidths=0.8)
    ax.figure.colorbar(shades, ax=ax, label="log₁₀(Ψ / depth)", ticks=range(-1, 3), pad=0.02)
    ax.set(xlabel="x", ylabel="z", title="A slice through the ring")
    ax.set(xlim=(xs.min(), xs.max()), ylim=(-0.2, zs.max()))
