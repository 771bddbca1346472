"""The waves of a lattice's electrode, and what is left of them at the ions."""

from functools import cache

import numpy as np
import traitlets
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trapwidgets.checks import Array
from trapwidgets.explore.views import style
from trapwidgets.explore.views.plots import plot
from trapwidgets.lessons.live import LiveFigure, Settings, Slider
from trapwidgets.method.design import Design
from trapwidgets.method.fields.periodic import PeriodicField
from trapwidgets.method.fields.waves import Waves
from trapwidgets.method.given.rings import kappa_hat
from trapwidgets.method.layouts.lattice import Lattice
from trapwidgets.method.solve.optimum import optimum_of

_RESOLUTION = 120


def _optimum(height: float) -> Design:
    return optimum_of(Lattice.preset("square", height), _RESOLUTION)


@cache
def _curve() -> tuple[Array, Array]:
    heights = np.linspace(0.1, 1.5, 15)
    return heights, np.array([_optimum(height).kappa[0] for height in heights])


class WaveDecay(LiveFigure):
    """The optimal square lattice, its Fourier waves at the plane and at the ions, and its κ.

    Trait: `height`, which is z/d. `design` is the optimum.
    """

    height = traitlets.Float(0.15)
    _sliders = (Slider("height", "z/d", least=0.1, most=1.5, step=0.01),)

    design: Design

    def _draw(self, figure: Figure, settings: Settings) -> str:
        height = settings["height"]
        design = _optimum(height)
        self.design = design
        (kappa,) = design.kappa
        assert isinstance(design.field, PeriodicField)

        top, spectrum, curve = figure.subplots(1, 3, width_ratios=(1, 1.25, 1.1))
        plot(design, top, width=2.6, spurious=False)
        top.set(xlabel="x/d", ylabel="y/d", title="The best electrode")
        _plot_spectrum(spectrum, design.field, height)
        _plot_kappa(curve, height, kappa)
        return (
            f"κ = {kappa:.3g}, or {100 * kappa / kappa_hat():.2g} % of one ring's. The strongest "
            f"wave in the electrode has k·d = {design.field.dominant_wavenumber():.2f}."
        )


def _plot_spectrum(ax: Axes, field: PeriodicField, height: float) -> None:
    """One wave for each |k|, with its amplitude at the plane and at this height."""
    waves = Waves(field.cell, 2 * np.pi * 4.1)
    is_shown = (waves.k > 0) & (waves.k < waves.cutoff)
    k, firsts = np.unique(waves.k[is_shown].round(9), return_index=True)
    amplitudes = np.abs(field.source.amplitudes(waves))
    at_plane = amplitudes[is_shown][firsts]
    at_ions = at_plane * np.exp(-k * height)
    ax.vlines(k, at_ions, at_plane, color=style.GUIDE, lw=0.7)
    ax.semilogy(k, at_plane, "s", color=style.RF, ms=4, label="at the plane")
    ax.semilogy(k, at_ions, "o", color=style.TRAP, mec="black", mew=0.5, label="at the ions")
    ax.set(xlabel="wavenumber k·d", ylim=(1e-10, 2), xlim=(4, 27), title="Amplitudes of its waves")
    ax.legend(loc="lower left", fontsize=8)
    ax.minorticks_off()


def _plot_kappa(ax: Axes, height: float, kappa: float) -> None:
    """κ at all heights, with a dot at this one."""
    ax.semilogy(*_curve(), "k", lw=1)
    ax.axhline(kappa_hat(), color=style.GUIDE, ls=":")
    ax.text(1.5, 0.55 * kappa_hat(), "one ring", ha="right", va="top", fontsize=9)
    ax.plot(height, kappa, "o", color=style.TRAP, mec="black")
    ax.set(xlabel="z/d", title="κ")
    ax.minorticks_off()
