"""The paper's lattices."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from trapwidgets.cells import in_space
from trapwidgets.checks import Array, finite, one_of, positive
from trapwidgets.method.layouts.site import Site

_HEXAGONAL = np.array([[1, 0], [1 / 2, np.sqrt(3) / 2]])

# Cell vectors in units of the nearest-neighbour distance d, and fractional sites.
_PLANAR: dict[str, tuple[Array, list[tuple[float, float]]]] = {
    "square": (np.eye(2), [(0, 0)]),
    "triangular": (_HEXAGONAL, [(0, 0)]),
    "honeycomb": (np.sqrt(3) * _HEXAGONAL, [(1 / 3, 1 / 3), (2 / 3, 2 / 3)]),
    "kagome": (2 * _HEXAGONAL, [(1 / 2, 0), (0, 1 / 2), (1 / 2, 1 / 2)]),
}
PRESETS = (*_PLANAR, "bilayer")
BILAYER_HEIGHT = 0.4 * np.sqrt(2)  # the paper's 0.4 b, with b = √2 d
DEFAULT_HEIGHT = 0.5


def trap_shape(ratio: float, tilt: float, azimuth: float = 0, roll: float = 0) -> Array:
    """diag(−ratio, −1, 1 + ratio), turned by `roll` about z, `tilt` about y and `azimuth` about z.

    The angles are in degrees.
    """
    ratio = positive("ratio", ratio)
    upright = np.diag([-ratio, -1, 1 + ratio])
    return _turned(_turned(upright, 0, roll) if roll else upright, tilt, azimuth)


class Shape(NamedTuple):
    """The curvature factor·`trap_shape`(ratio, tilt, azimuth, roll)."""

    factor: float
    ratio: float
    tilt: float
    azimuth: float
    roll: float


def shape_of(curvature: Array) -> Shape:
    """That of a curvature, with the least roll."""
    values, axes = np.linalg.eigh(curvature)
    *weak, strong = np.abs(values).argsort()
    up = axes[:, strong] if axes[2, strong] >= 0 else -axes[:, strong]
    tilt = np.arccos(min(up[2], 1))
    azimuth = _azimuth(up, values[weak], axes[:, weak].T)
    # Tilting leaves one axis level. Once that is rolled, the shape's curvature along it is −1.
    level = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    leaning = np.array(
        [*np.cos(tilt) * np.array([np.cos(azimuth), np.sin(azimuth)]), -np.sin(tilt)]
    )
    roll = 0.0
    if not np.isclose(*values[weak]):
        nearest = axes[:, weak[np.abs(level @ axes[:, weak]).argmax()]]
        roll = np.arctan(-(nearest @ leaning) / (nearest @ level))
    rolled = np.cos(roll) * level - np.sin(roll) * leaning
    factor = -float(rolled @ curvature @ rolled)
    ratio = round(values[strong] / factor - 1, 9) if factor else np.inf
    return Shape(
        factor=factor,
        ratio=float(ratio),
        tilt=float(np.degrees(tilt).round(6)),
        azimuth=float(np.degrees(azimuth).round(6) % 360),
        roll=float(np.degrees(roll).round(6) + 0),
    )


def _azimuth(up: Array, weak_values: Array, weak_axes: Array) -> float:
    """In radians: where the strong axis `up` leans, or else where the weak axis nearest to x is."""
    if np.hypot(up[0], up[1]) > 1e-6:
        is_level = up[2] < 1e-9  # then both of its ends are the same
        return np.arctan2(up[1], up[0]) % (np.pi if is_level else 2 * np.pi)
    if np.isclose(*weak_values):
        return 0.0
    x, y, _ = weak_axes[np.abs(weak_axes[:, 0]).argmax()]
    return np.arctan(y / x) % (2 * np.pi)


def _turned(curvature: Array, tilt: float, azimuth: float = 0) -> Array:
    turn = _turn(finite("tilt", tilt), float(azimuth))
    return turn @ curvature @ turn.T


@lru_cache(maxsize=64)  # most points of a sweep share their angles
def _turn(tilt: float, azimuth: float) -> Array:
    return Rotation.from_euler("yz", [tilt, azimuth], degrees=True).as_matrix()


def short_name(name: str) -> str:
    is_bilayer = isinstance(name, str) and re.fullmatch("bilayer.honeycomb", name)
    return "bilayer" if is_bilayer else name


def usual_height(name: str) -> float:
    return float(BILAYER_HEIGHT) if short_name(name) == "bilayer" else DEFAULT_HEIGHT


def preset_parts(
    name: str, height: float | None, ratio: float, tilt: float, strength: float
) -> tuple[Array, list[Site]]:
    """The cell vectors and the sites of a preset."""
    name = one_of("preset", short_name(name), PRESETS)
    height = positive("height", usual_height(name) if height is None else height)
    if name == "bilayer":
        vectors, positions, curvature = _bilayer(height, positive("ratio", ratio), tilt)
    else:
        vectors, fractional = _PLANAR[name]
        positions = np.column_stack([fractional @ vectors, np.full(len(fractional), height)])
        curvature = trap_shape(ratio, tilt)
    strengths = np.ones(len(positions))
    strengths[-1] = positive("strength", strength)
    sites = [
        Site(position, factor * curvature)
        for position, factor in zip(positions, strengths, strict=True)
    ]
    return vectors, sites


def _bilayer(height: float, ratio: float, tilt: float) -> tuple[Array, Array, Array]:
    """Fig. 3: three orthogonal bonds, with frequencies (1/φ, 1, φ) along them."""
    vectors = np.sqrt(2) * _HEXAGONAL
    half_gap = 1 / np.sqrt(12)
    if height <= half_gap:
        raise ValueError(
            f"the bilayer's mean height z/d must exceed {half_gap:.3f}, or its lower sites "
            f"are at or below the electrodes; got {height:g}"
        )
    low = np.append(vectors.sum(axis=0) / 3, height - half_gap)
    high = np.append(vectors.sum(axis=0) * 2 / 3, height + half_gap)
    first, second = in_space(vectors)
    bonds = np.array([high - low, high - low - second, high - low - first])
    weak = ratio * 2 / (1 + np.sqrt(5))  # 1/φ, with φ the golden ratio
    curvature = bonds.T @ np.diag([weak, -1 - weak, 1]) @ bonds
    return vectors, np.array([low, high]), _turned(curvature, tilt)
