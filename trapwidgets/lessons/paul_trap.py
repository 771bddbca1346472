"""An ion in an oscillating quadrupole."""

import numpy as np
import traitlets
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp
from scipy.special import mathieu_a, mathieu_b

from trapwidgets.checks import Array
from trapwidgets.explore.views import style
from trapwidgets.ions.mathieu import mathieu_exponent
from trapwidgets.lessons.live import LiveFigure, Settings, Slider

_PERIODS = 30


class PaulTrap(LiveFigure):
    """The exact motion x″ + (a − 2q cos 2τ)x = 0 beside that in the pseudopotential.

    Traits: `q` and `a`. `time` (T,) in rf periods and `position` (T,) hold the exact motion.
    """

    q = traitlets.Float(0.3)
    a = traitlets.Float(0)
    _sliders = (
        Slider("q", "rf: q", least=0, most=1.1, step=0.01),
        Slider("a", "static: a", least=-0.3, most=0.3, step=0.005),
    )

    time: Array
    position: Array

    def _draw(self, figure: Figure, settings: Settings) -> str:
        q = settings["q"]
        a = settings["a"]
        beta = float(mathieu_exponent(a, q))
        is_stable = not np.isnan(beta)
        adiabatic_beta = np.emath.sqrt(a + q * q / 2)  # imaginary where nothing confines
        taus = np.linspace(0, np.pi * _PERIODS, 40 * _PERIODS + 1)
        self.position = _exact_motion(a, q, taus)
        self.time = taus / np.pi

        motion, diagram = figure.subplots(1, 2, width_ratios=(2.2, 1))
        motion.plot(self.time, self.position, color=style.RF, lw=1, label="exact")
        slow = np.cos(adiabatic_beta * taus).real
        motion.plot(self.time, slow, "k--", lw=1, label="in the pseudopotential")
        limit = max(2.2, 1.3 * np.abs(self.position).max()) if is_stable else 2.2
        motion.set(xlabel="time in rf periods", xlim=(0, _PERIODS))
        motion.set(ylabel="x", ylim=(-limit, limit))
        motion.legend(loc="upper right", ncols=2, framealpha=1)
        _plot_stability(diagram, a, q)
        if not is_stable:
            return "Unstable: the amplitude grows without limit."
        return (
            f"Stable. The slow frequency is {beta / 2:.4f} Ω; "
            f"the pseudopotential predicts {adiabatic_beta.real / 2:.4f} Ω."
        )


def _exact_motion(a: float, q: float, taus: Array) -> Array:
    """x at the times τ = Ωt/2. It starts on the micromotion of a slow amplitude of 1."""

    def motion(tau: float, state: Array) -> tuple[float, float]:
        x, velocity = state
        return velocity, (2 * q * np.cos(2 * tau) - a) * x

    start = (1 - q / 2, 0)
    solution = solve_ivp(motion, (0, taus[-1]), start, "DOP853", taus, rtol=1e-7, atol=1e-9)
    positions, _velocities = solution.y
    return positions


def _plot_stability(ax: Axes, a: float, q: float) -> None:
    """The first region of stability, between the characteristic values a₀(q) and b₁(q)."""
    qs = np.linspace(0, 1.15, 80)
    ax.fill_between(qs, mathieu_a(0, qs), mathieu_b(1, qs), color=style.RF, alpha=0.25, lw=0)
    ax.text(0.2, 0.33, "stable")
    ax.plot(q, a, "o", color=style.TRAP, mec="black")
    ax.set(xlabel="q", ylabel="a", xlim=(0, 1.15), ylim=(-0.45, 0.6), title="Mathieu diagram")
