"""What there is to say about an operating point, in plain sentences."""

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.ions.sites import Sites
from trapwidgets.ions.traps import Traps
from trapwidgets.ions.uncertainty import frequency_doubt
from trapwidgets.method.curvature import has_null, is_linear
from trapwidgets.method.traps.confinement import PART_OF_SITE
from trapwidgets.wording import counted, number, percent, point_text, quantity, sites_text

LOADING_DEPTH = 0.01  # eV of usable depth
LOADING_BARRIER = 1e-3  # eV: over a lower one, an ion leaves its site before it is cooled

_SMALLER = 0.99  # of an energy: what is lower is another pass
_ADIABATIC_ERROR = 0.03  # of a frequency; without static voltages, that is at q = 0.38
_NAMED = 4  # spurious traps
_MOVED = 0.1  # heights
_NIL = 1e-6  # of a trap's highest secular frequency
_NO_FIELD = 1e-3  # V/m: less is not worth a word
_NO_MOTION = 1e-10  # m


def description(point: Sites) -> list[str]:
    """A line for each site, and the remarks on them."""
    sites = [f"site {site}: {_site_text(point, site)}" for site in range(len(point))]
    remarks = [*_spurious_that_hold(point), *_hard_to_load(point), *caveats(point)]
    if is_nonadiabatic(point).any():
        remarks.append(
            "The rf heats an ion before it gets over the adiabatic depth. The usable depth allows "
            "for that, and is good to a factor of about 2."
        )
    return sites + remarks


def good_news(point: Sites) -> str:
    """The verdict on a point without problems: how high its ions are, and how deep their traps."""
    few = {1: "The site holds its ion", 2: "Both sites hold their ions"}
    headline = few.get(len(point), f"All {len(point)} sites hold their ions")
    return " ".join([f"{headline}{_heights(point)}.", _margin(point), *_hard_to_load(point)])


def can_be_loaded(point: Sites) -> bool:
    is_deep = (point.usable_depth >= LOADING_DEPTH) & (point.barrier >= LOADING_BARRIER)
    return bool((point.holds & is_deep).all())


def is_nonadiabatic(traps: Traps) -> Array:
    """Which traps lose an ion to the rf's heating before it gets over their adiabatic depth."""
    return traps.stable & (traps.usable_depth < _SMALLER * traps.depth)


def at_least(traps: Traps, index: int) -> str:
    """The sign ≥ if the way out ended at the edge of the searched box, and may rise beyond it."""
    is_cut_off = traps.confinement.energy.grid.boxed and traps.escapes[index].at_boundary
    return "≥ " if is_cut_off and not is_nonadiabatic(traps)[index] else ""


def lower_barriers(point: Sites) -> Array:
    """Each site's barrier in eV, if that is below its adiabatic depth; else NaN."""
    return np.where(point.barrier < _SMALLER * point.depth, point.barrier, np.nan)


def true_frequencies(traps: Traps) -> Array:
    """The `secular` ones (T, 3), or the exact ones for a trap in which those are off."""
    return np.where(_is_far_from_adiabatic(traps)[:, None], traps.mathieu, traps.secular)


def _is_far_from_adiabatic(traps: Traps) -> Array:
    noise = _NIL * traps.secular.max(axis=1, keepdims=True)
    is_off = np.abs(traps.mathieu - traps.secular) > _ADIABATIC_ERROR * traps.secular + noise
    return traps.stable & is_off.any(axis=1)


def megahertz_text(secular: Array, digits: int) -> str:
    """One trap's three secular frequencies, which are given in Hz."""
    shown = np.where(secular < _NIL * secular.max(), 0, secular)
    return ", ".join(number(hertz / 1e6, digits) for hertz in shown)


def _site_text(point: Sites, site: int) -> str:
    is_cut_off = point.verdict.cut_off[site]
    if not point.stable[site] and np.isnan(point.q[site]):
        missing = "no well" if has_null(point.design)[site] else "no null"
        return f"{missing} within the grid" if is_cut_off else missing
    figures = [
        f"{megahertz_text(true_frequencies(point)[site], 4)} MHz",
        f"q = {point.q[site]:.3g}",
    ]
    if not point.stable[site]:
        return ", ".join([*figures, "unstable"])

    adiabatic = "unknown" if np.isnan(point.depth[site]) else quantity(point.depth[site], "eV")
    if is_nonadiabatic(point)[site]:
        figures.append(f"usable depth {quantity(point.usable_depth[site], 'eV')}")
        figures.append(f"adiabatic depth {adiabatic}")
    else:
        figures.append(f"depth {at_least(point, site)}{adiabatic}")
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


def _spurious_that_hold(point: Sites) -> list[str]:
    """Names the spurious traps that could hold an ion, from the deepest on."""
    if not point.stable.any():
        return []
    traps = point.spurious
    usable_depths = traps.usable_depth
    is_too_shallow = usable_depths <= point.verdict.needed  # one of unknown depth is not
    deepest_first = np.argsort(-usable_depths)
    holding = [i for i in deepest_first if traps.stable[i] and not is_too_shallow[i]]
    if not holding:
        return []
    named = [
        f"{point_text(traps.positions[index])}, {_how_deep(usable_depths[index])}"
        for index in holding[:_NAMED]
    ]
    more = f"; and {len(holding) - _NAMED} more" if len(holding) > _NAMED else ""
    count = counted(len(holding), "spurious trap")
    return [f"{count} could hold an ion too: at {'; at '.join(named)}{more}."]


def _how_deep(energy: float) -> str:
    return "of unknown depth" if np.isnan(energy) else f"{quantity(energy, 'eV', 2)} deep"


def _heights(point: Sites) -> str:
    """The real size, at which a wrong unit shows at once."""
    if not point.design.layout.has_plane:
        return ""
    heights = point.positions[:, 2] * point.drive.unit
    lowest = quantity(min(heights), "m")
    highest = quantity(max(heights), "m")
    return f", {lowest} high" if lowest == highest else f", {lowest} to {highest} high"


def _margin(point: Sites) -> str:
    """The usable depth of the shallowest site, and any lower barrier."""
    site = int(point.usable_depth.argmin())
    usable_depth = point.usable_depth[site]
    if is_nonadiabatic(point)[site]:
        text = f"The depth is about {quantity(usable_depth, 'eV', 2)}"
    else:
        text = f"The depth is {at_least(point, site)}{quantity(usable_depth, 'eV')}"
    if point.barrier.min() < _SMALLER * usable_depth:
        text += f", and the barrier to another well {quantity(point.barrier.min(), 'eV')}"
    return f"{text}."


def _hard_to_load(point: Sites) -> list[str]:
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


def caveats(point: Sites) -> list[str]:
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
    if (is_exact := _is_far_from_adiabatic(point)).any():
        factors = point.secular[is_exact] / np.fmax(point.mathieu[is_exact], 1e-300)
        factors = factors[point.secular[is_exact] > _NIL * point.secular[is_exact].max()]
        sentences.append(
            "These frequencies are the exact ones. The adiabatic ones, on which modes, exchange "
            f"and heating rest, are off by up to {percent(np.abs(factors - 1).max())}."
        )
    return sentences


def _far_from_harmonic(point: Sites) -> list[str]:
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


def window_sentence(point: Sites) -> str:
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
