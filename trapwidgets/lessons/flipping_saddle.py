"""A ball on a saddle that flips."""

from typing import Any

import numpy as np
import traitlets
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

from trapwidgets.checks import Array, not_negative
from trapwidgets.explore.views import style
from trapwidgets.ions.mathieu import mathieu_exponent
from trapwidgets.lessons.live import LiveFigure, Settings, Slider

_FIRST_PLACE = (0.6, 0.25)
_RIM = 1.2
_LONGEST = 12  # rf periods
_PER_FLIP = 40  # points of the path


class FlippingSaddle(LiveFigure):
    """An ion in the potential (x² − y²)·cos Ωt, beside one on the same saddle held still.

    Traits: `time` in rf periods, and `q`. `path` (T, 2) holds the ion's way up to that time.
    """

    time = traitlets.Float(0)
    q = traitlets.Float(0.3)
    _sliders = (
        Slider("time", "time in rf periods", least=0, most=_LONGEST, step=0.1),
        Slider("q", "rf: q", least=0, most=1.1, step=0.01),
    )

    path: Array

    def _draw(self, figure: Figure, settings: Settings) -> str:
        time = not_negative("time", settings["time"])
        q = settings["q"]
        scale = _scale_to_stay_on(max(time, _LONGEST), q)
        self.path = _up_to_the_rim(scale * _path(time, q, flips=True))
        on_still_saddle = _up_to_the_rim(scale * _path(time, q, flips=False))
        swing = np.sign(q) * np.cos(2 * np.pi * time)
        x, y = self.path[-1]

        figure.subplots_adjust(left=0, bottom=0.14, top=0.98)
        saddle = figure.add_subplot(1, 2, 1, projection="3d", computed_zorder=False)
        _plot_saddle(saddle, swing, x, y)
        above = figure.add_subplot(1, 2, 2, aspect="equal")
        _plot_paths(above, self.path, on_still_saddle)
        if np.hypot(x, y) > _RIM:
            return "The ion has slid off."
        if abs(swing) < 0.01:
            return "For a moment the potential is flat." if q else "Without rf there is no saddle."
        held, pushed = ("x", "y") if swing > 0 else ("y", "x")
        return f"Now the saddle holds the ion along {held}, and expels it along {pushed}."


def _plot_saddle(ax: Any, swing: float, x: float, y: float) -> None:
    """The potential swing·(x² − y²) on 3D axes, with the ion on it."""
    radii, angles = np.meshgrid(np.linspace(0, _RIM, 7), np.linspace(0, 2 * np.pi, 37))
    xs = radii * np.cos(angles)
    ys = radii * np.sin(angles)
    look = {"color": "#cfe0f7", "edgecolor": style.RF, "linewidth": 0.3, "shade": False}
    ax.plot_surface(xs, ys, swing * (xs**2 - ys**2), **look)
    ax.plot(x, y, swing * (x**2 - y**2), "o", color=style.TRAP, mec="black", ms=9)
    ax.set(xlim=(-_RIM, _RIM), ylim=(-_RIM, _RIM), zlim=(-1.5, 1.5))
    ax.set_box_aspect((1, 1, 0.6), zoom=1.2)
    ax.view_init(elev=22, azim=-55)
    ax.set_axis_off()


def _plot_paths(ax: Axes, path: Array, on_still_saddle: Array) -> None:
    ax.plot(*on_still_saddle.T, "k--", lw=1, label="if it stood still")
    ax.plot(*path.T, color=style.RF, lw=1, label="as it flips")
    ax.plot(*path[-1], "o", color=style.TRAP, mec="black")
    ax.set(xlim=(-1.6 * _RIM, 1.6 * _RIM), ylim=(-_RIM, _RIM), xlabel="x", ylabel="y")
    ax.legend(loc="lower left", fontsize=8)


def _scale_to_stay_on(time: float, q: float) -> float:
    """The motion is linear, so a stable ion that would swing over the rim can start further in."""
    if np.isnan(mathieu_exponent(0, q)):
        return 1
    reach = np.linalg.norm(_path(time, q, flips=True), axis=1).max()
    return min(1, 0.95 * _RIM / reach)


def _up_to_the_rim(places: Array) -> Array:
    is_off = np.linalg.norm(places, axis=1) > _RIM
    return places[: is_off.argmax() + 1] if is_off.any() else places


def _path(time: float, q: float, flips: bool) -> Array:
    """The places (T, 2) up to this time in rf periods."""

    def motion(tau: float, state: Array) -> list[float]:
        x, y, x_velocity, y_velocity = state
        curvature = 2 * q * (np.cos(2 * tau) if flips else 1)
        return [x_velocity, y_velocity, -curvature * x, curvature * y]

    taus = np.linspace(0, np.pi * time, int(_PER_FLIP * time) + 1)
    if len(taus) < 2:
        return np.array([_FIRST_PLACE])
    start = (*_FIRST_PLACE, 0, q / 3)  # a sideways push in proportion to the slow frequency
    xs, ys, *_velocities = solve_ivp(motion, (0, taus[-1]), start, t_eval=taus, rtol=1e-7).y
    return np.column_stack([xs, ys])
