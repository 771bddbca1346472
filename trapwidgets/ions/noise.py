"""How electric field noise from the surfaces heats the ions' motion.

A mode of angular frequency ω gains Q²·S/(4mħω) quanta per second, where S is the noise along it
(Brownnutt, Kumph, Rabl and Blatt, Rev. Mod. Phys. 87, 1419, 2015). The noise comes from small,
independent patches in the electrode plane, and from as many in any cover.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import constants

from trapwidgets.checks import Array, is_switch, positive
from trapwidgets.ions.drive import Drive
from trapwidgets.method.layouts.base import Layout

Noise = float | Callable[[float, float], float]
"""S along the plane in V²/m²/Hz: at 1 MHz and 40 µm, or for a frequency in Hz and a height in m."""

NO_NOISE = (
    "heating needs the field noise, and none is given. Pass noise=1e-12 for that many V²/m²/Hz at "
    "1 MHz and a height of 40 µm, or a function of the frequency and the height."
)
_AT_FREQUENCY = 1e6
_AT_HEIGHT = 40e-6
_UP = np.array([0, 0, 1.0])
_MIRROR = np.array([1.0, 1, -1])


def checked_noise(name: str, noise: Any) -> Noise | None:
    if is_switch(noise):
        raise ValueError(
            f"{name} is a level in V²/m²/Hz, such as 1e-12, or a function; got {noise}"
        )
    return noise if noise is None or callable(noise) else positive(name, noise)


def noise_at(noise: Noise, secular: float, height: float) -> float:
    """S along the plane; NaN for a mode that does not oscillate."""
    if not (secular > 0 and height > 0):
        return np.nan
    if callable(noise):
        return positive(f"noise({secular:.4g}, {height:.4g})", noise(secular, height))
    return noise * (_AT_FREQUENCY / secular) * (_AT_HEIGHT / height) ** 4


def heating_matrix(
    noise: Noise,
    layout: Layout,
    drives: Sequence[Drive],
    places: Array,
    frequencies: Array,
    modes: Array,
) -> Array:
    """The heating Γ (K, K) of K modes of n ions, in quanta per second.

    The diagonal has each mode's own rate, and a mixture v of degenerate modes has vᵀΓv.

    Args:
        drives: each ion's mass and charge.
        places: in layout units, shape (n, 3).
        frequencies: in Hz, shape (K,).
        modes: orthonormal, and so weighted by the roots of the masses, shape (K, n, 3).
    """
    unit = drives[0].unit
    susceptibilities = np.array([drive.charge / np.sqrt(drive.mass) for drive in drives])
    omegas = 2 * np.pi * np.where(frequencies > 0, frequencies, np.nan)
    coupling = (
        modes * susceptibilities[:, None] / np.sqrt(4 * constants.hbar * omegas)[:, None, None]
    )

    heights = places[:, 2] if layout.has_plane else layout.length_at(places)
    surfaces = [(heights, coupling)]
    if layout.cover is not None:
        surfaces.append((layout.cover - heights, coupling * _MIRROR))
    rates = np.zeros((len(modes), len(modes)))
    for distances, toward_ions in surfaces:
        levels = [
            [noise_at(noise, f, z) for z in (unit * distances).tolist()]
            for f in frequencies.tolist()
        ]
        amplitudes = (toward_ions * np.sqrt(levels)[..., None]).reshape(len(modes), -1)
        rates += amplitudes @ _correlation(places[:, :2], distances) @ amplitudes.T
    return rates


def _correlation(feet: Array, heights: Array) -> Array:
    """That of the noise at n ions (3n, 3n), in units of the noise along the plane.

    Summed over independent patches, the potentials at two ions correlate as Poisson's kernel Z/R³,
    where R leads to one ion from the mirror image of the other, and Z is its vertical part. The
    fields correlate as its second derivatives. For one ion that is 1, 1 and 2 along x, y and z.
    """
    rise = heights[:, None] + heights
    ways = np.dstack([feet[:, None] - feet, rise])
    length = np.linalg.norm(ways, axis=-1)[..., None, None]
    rise = rise[..., None, None]
    mixed = ways[..., :, None] * _UP + _UP[:, None] * ways[..., None, :]
    outer = ways[..., :, None] * ways[..., None, :]
    derivatives = 15 * rise * outer / length**7 - 3 * (mixed + rise * np.eye(3)) / length**5
    # To move the other ion sideways shortens R, and to raise it lengthens R.
    between_fields = -derivatives * _MIRROR
    along_the_plane = 3 / (2 * heights) ** 4
    scale = np.sqrt(np.outer(along_the_plane, along_the_plane))[..., None, None]
    return (between_fields / scale).swapaxes(1, 2).reshape(3 * len(heights), -1)
