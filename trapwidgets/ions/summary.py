"""What there is to say about an operating point, in plain sentences. Its problems come first."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.ions.traps import Traps
from trapwidgets.ions.uncertainty import frequency_doubt
from trapwidgets.method.curvature import has_null, is_linear
from trapwidgets.method.traps.confinement import PART_OF_SITE
from trapwidgets.wording import counted, number, percent, point_text, quantity, sites_text

if TYPE_CHECKING:
    from trapwidgets.ions.operating_point import OperatingPoint

LOADING_DEPTH = 0.01  # eV
LOADING_BARRIER = 1e-3  # eV: over a lower one, an ion leaves its site before it is cooled

_SMALLER = 0.99  # of a depth: what is lower is another pass
_ADIABATIC_Q = 0.4
_RESONANT_Q = 0.5
_NAMED = 4  # spurious traps
_MOVED = 0.1  # heights
_NIL = 1e-6  # of a trap's highest frequency
_NO_FIELD = 1e-3  # V/m: less is not worth a word
_NO_MOTION = 1e-10  # m


def operating_text(point: OperatingPoint) -> str:
    """All of it, with a line for each site."""
    sites = [f"site {site}: {_site_text(point, site)}" for site in range(len(point))]
    remarks = [*_spurious_that_hold(point), *_hard_to_load(point), *caveats(point)]
    if is_heated(point).any():
        remarks.append(
            "The rf heats an ion before it gets over the adiabatic depth. The usable depth allows "
            "for that, and is good to a factor of 2.5."
        )
    lines = [*point.problems, _settings_text(point), *sites, *remarks]
    return "\n".join(lines)


def good_news(point: OperatingPoint) -> str:
    """The verdict on a point without problems: how high its ions are, and how deep their traps."""
    verdict = f"{_headline(point)}{_heights(point)}."
    return " ".join([verdict, _margin(point), *_hard_to_load(point)])


def can_be_loaded(point: OperatingPoint) -> bool:
    is_deep = (point.usable_depth >= LOADING_DEPTH) & (point.barrier >= LOADING_BARRIER)
    return bool((point.holds & is_deep).all())


def is_heated(traps: Traps) -> Array:
    """Which traps lose an ion to the rf's heating before it gets over their barrier."""
    return traps.stable & (traps.usable_depth < _SMALLER * traps.depth)


def at_least(traps: Traps, index: int) -> str:
    """The sign ≥ if the way out ended at the edge of the searched box, and may rise beyond it."""
    is_cut_off = traps.confinement.energy.grid.boxed and traps.escapes[index].at_boundary
    return "≥ " if is_cut_off and not is_heated(traps)[index] else ""


def lower_barriers(point: OperatingPoint) -> Array:
    """Each site's barrier to another well, in eV, if that is below its depth; else NaN."""
    return np.where(point.barrier < _SMALLER * point.depth, point.barrier, np.nan)


def megahertz_text(secular: Array, digits: int) -> str:
    """One trap's three frequencies, which are given in Hz."""
    shown = np.where(secular < _NIL * secular.max(), 0, secular)
    return ", ".join(number(frequency / 1e6, digits) for frequency in shown)


def _settings_text(point: OperatingPoint) -> str:
    settings = [
        f"{point.mass:.4f} u",
        f"{point.charge:+g} e",
        f"{point.voltage:.4g} V",
        f"{point.frequency / 1e6:.4g} MHz",
        f"unit {point.unit * 1e6:g} µm",
    ]
    if point.bias:
        settings.append(f"bias {point.bias:.4g} V")
    if point.voltages:
        settings.append(f"{len(point.voltages)} static electrodes")
    if point.stray.any():
        settings.append("a stray field")
    return f"OperatingPoint({', '.join(settings)})"


def _site_text(point: OperatingPoint, site: int) -> str:
    is_cut_off = point.verdict.cut_off[site]
    if not point.stable[site] and np.isnan(point.q[site]):
        missing = "no well" if has_null(point.design)[site] else "no null"
        return f"{missing} within the grid" if is_cut_off else missing
    figures = [f"{megahertz_text(point.secular[site], 4)} MHz", f"q = {point.q[site]:.3g}"]
    if not point.stable[site]:
        return ", ".join([*figures, "unstable"])

    depth = "unknown" if np.isnan(point.depth[site]) else quantity(point.depth[site], "eV")
    if is_heated(point)[site]:
        figures.append(f"usable depth {quantity(point.usable_depth[site], 'eV')}")
        figures.append(f"adiabatic depth {depth}")
    else:
        figures.append(f"depth {at_least(point, site)}{depth}")
    barrier = lower_barriers(point)[site]
    if not np.isnan(barrier):
        figures.append(f"barrier {quantity(barrier, 'eV')}")
    if is_cut_off:
        figures.append("the grid is too small to tell whether it holds")
    elif point.verdict.undecided[site]:
        figures.append("cannot tell whether it holds")
    else:
        figures.append("holds" if point.holds[site] else "does NOT hold")
    return ", ".join(figures)


def _spurious_that_hold(point: OperatingPoint) -> list[str]:
    """Names the spurious traps that could hold an ion, from the deepest on."""
    if not point.stable.any():
        return []
    traps = point.spurious
    depths = traps.usable_depth
    is_too_shallow = depths <= point.verdict.needed  # one of unknown depth is not
    holding = [i for i in np.argsort(-depths) if traps.stable[i] and not is_too_shallow[i]]
    if not holding:
        return []
    named = [
        f"{point_text(traps.positions[index])}, {_depth_text(depths[index])}"
        for index in holding[:_NAMED]
    ]
    more = f"; and {len(holding) - _NAMED} more" if len(holding) > _NAMED else ""
    count = counted(len(holding), "spurious trap")
    return [f"{count} could hold an ion too: at {'; at '.join(named)}{more}."]


def _depth_text(depth: float) -> str:
    return "of unknown depth" if np.isnan(depth) else f"{quantity(depth, 'eV', 2)} deep"


def _headline(point: OperatingPoint) -> str:
    """The verdict in a few words."""
    held = int(point.holds.sum())
    count = len(point)
    if count == 1:
        return "The site holds its ion" if held else "The site does not hold its ion"
    if 0 < held < count:
        return f"Only {held} of {count} sites {'hold their ions' if held > 1 else 'holds its ion'}"
    if count == 2:
        return "Both sites hold their ions" if held else "Neither site holds its ion"
    if held:
        return f"All {count} sites hold their ions"
    return f"None of the {count} sites holds its ion"


def _heights(point: OperatingPoint) -> str:
    """The real size, at which a wrong unit shows at once."""
    if not point.design.layout.has_plane:
        return ""
    heights = point.positions[:, 2] * point.unit
    lowest = quantity(min(heights), "m")
    highest = quantity(max(heights), "m")
    return f", {lowest} high" if lowest == highest else f", {lowest} to {highest} high"


def _margin(point: OperatingPoint) -> str:
    """The usable depth of the shallowest site, and any lower barrier."""
    site = int(point.usable_depth.argmin())
    depth = point.usable_depth[site]
    if is_heated(point)[site]:
        text = f"The depth is about {quantity(depth, 'eV', 2)}"
    else:
        text = f"The depth is {at_least(point, site)}{quantity(depth, 'eV')}"
    if point.barrier.min() < _SMALLER * depth:
        text += f", and the barrier to another well {quantity(point.barrier.min(), 'eV')}"
    return f"{text}."


def _hard_to_load(point: OperatingPoint) -> list[str]:
    """The verdict is on a cooled ion, and must not be taken to promise more."""
    if can_be_loaded(point) or not point.holds.all():
        return []
    shallow = np.flatnonzero(point.usable_depth < LOADING_DEPTH).tolist()
    if not shallow:
        needed = f"a barrier of {quantity(LOADING_BARRIER, 'eV')}"
    elif all(at_least(point, site) for site in shallow):
        return []
    else:
        needed = f"a depth of {quantity(LOADING_DEPTH, 'eV')} or more"
    return [f"That keeps only a cooled ion: loading takes {needed}."]


def caveats(point: OperatingPoint) -> list[str]:
    """What the figures leave out, and where they are only approximate."""
    layout = point.design.layout
    sentences = []
    if doubt := frequency_doubt(point.confinement).sentence:
        sentences.append(doubt)
    lacks_images = point.images and not layout.planar
    if lacks_images:
        sentences.append("The verdict leaves out image charges: they are known only for a plane.")
    field = np.nanmax(point.axial_field * is_linear(point.design), initial=0)
    if field > _NO_FIELD:
        sentences.append(f"Along the trap's axis, an rf field of {quantity(field, 'V/m')} remains.")
    is_pushed = point.voltages or point.stray.any()
    if is_pushed and point.holds.all() and not lacks_images:
        amplitude = np.linalg.norm(point.micromotion, axis=1).max()
        if amplitude > _NO_MOTION:
            sentences.append(
                f"Off its rf null, an ion has up to {quantity(amplitude, 'm')} of micromotion."
            )
    moves = np.linalg.norm(point.positions - point.design.nulls, axis=1)
    for site in np.flatnonzero(moves > _MOVED * point.design.layout.sizes):
        place = point_text(point.positions[site])
        sentences.append(f"The static fields move site {site} to {place}.")
    sentences += _far_from_harmonic(point)
    if point.confinement.lines.any():
        sentences.append("Without axial confinement, the depth is the radial one.")
    if (point.q[point.stable] > _ADIABATIC_Q).any():
        sentences.append(
            "Above q = 0.4 the exact frequencies are over 3 % higher than these adiabatic ones."
        )
    if (point.q[point.stable] > _RESONANT_Q).any():
        sentences.append("Above q = 0.5, resonances can eject an ion far below its depth.")
    return sentences


def _far_from_harmonic(point: OperatingPoint) -> list[str]:
    """Names the sites that have a dimple so near that it counts as part of them."""
    confinement = point.confinement
    sites = [
        site
        for site in np.flatnonzero(point.stable & ~np.isnan(point.barrier))
        if confinement.within_site(confinement.numbers[site])
    ]
    if not sites:
        return []
    return [
        f"{sites_text(np.array(sites))}: the trap is far from harmonic, with a dimple within "
        f"{percent(PART_OF_SITE)} of its height. The frequencies hold only for very small motion."
    ]


def window_sentence(point: OperatingPoint) -> str:
    """The voltages at which only the sites are stable; nothing if static fields shift them."""
    if point.confinement.is_static or np.isnan(point.q).any():
        return ""
    if (window := point.window) is None:
        return "No drive keeps the sites stable and makes all spurious traps unstable."
    low, high = window.voltage
    if not low:
        return f"The sites are stable below {quantity(high, 'V', 4)}."
    span = f"From {quantity(low, 'V', 4)} to {quantity(high, 'V', 4)}"
    return f"{span} the sites are stable and no spurious trap is."
