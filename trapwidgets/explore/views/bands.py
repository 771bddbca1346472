"""A lattice's phonons along the lines of symmetry of its Brillouin zone."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.interpolate import make_interp_spline

from trapwidgets.cells import reduced
from trapwidgets.checks import Array
from trapwidgets.explore.views import style
from trapwidgets.explore.views.plots import new_axes

_POINTS = 40  # along each line
_MARGIN = 0.1  # of a group of bands' width, above and below it
_BREAK = 0.06  # of a group's room, between two groups


def symmetry_path(cell: Array) -> tuple[list[str], Array]:
    """The names and wave vectors (P, 2) of the corners of the usual path."""
    first, second = reduced(2 * np.pi * np.linalg.inv(cell).T)
    if first @ second < 0:
        second = -second
    # The zone's border bisects both reciprocal vectors, and has a corner where those lines meet.
    bisectors = np.array([first @ first, second @ second]) / 2
    corner = np.linalg.solve([first, second], bisectors)
    centre = np.zeros(2)

    are_equal = np.isclose(*bisectors)
    is_rectangular = abs(first @ second) < 1e-6 * bisectors[0]
    is_hexagonal = are_equal and np.isclose(first @ second, bisectors[0])
    triangle = np.array([centre, first / 2, corner, centre])
    if is_hexagonal:
        return list("ΓMKΓ"), triangle
    if is_rectangular and are_equal:
        return list("ΓXMΓ"), triangle
    names = "ΓXSYΓ" if is_rectangular else "ΓXHYΓ"
    return list(names), np.array([centre, first / 2, corner, second / 2, centre])


def plot_bands(bands: Callable[[Array], Array], cell: Array, ax: Axes | None) -> Axes:
    """Draw the frequencies (K, B) in Hz that `bands` gives for wave vectors (K, 2)."""
    if ax is None:
        ax = new_axes(5, 3.6)
    names, corners = symmetry_path(cell)
    lines = [np.linspace(start, end, _POINTS, endpoint=False) for start, end in pairwise(corners)]
    ks = np.vstack([*lines, corners[-1]])
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(ks, axis=0), axis=1)))
    frequencies = bands(ks) / 1e6
    ax.plot(along, frequencies, color=style.RF, linewidth=1.4)
    _give_each_group_a_scale(ax, _groups(frequencies))
    if frequencies.min() < 0:
        lowest, _ = ax.get_ylim()
        ax.axhspan(lowest, 0, color=style.SPURIOUS, alpha=0.15, label="unstable")
        ax.legend(loc="lower left")
    ax.set_xticks(along[::_POINTS], names)
    ax.grid(axis="x")
    ax.set(xlim=along[[0, -1]], xlabel="wave vector", ylabel="frequency (MHz)")
    return ax


def _groups(frequencies: Array) -> Array:
    """The lowest and the highest frequency (G, 2) of each group of bands that lie close."""
    bands = list(zip(frequencies.min(axis=0), frequencies.max(axis=0), strict=True))
    groups = bands[:1]
    for low, high in bands[1:]:
        group_low, group_high = groups[-1]
        distance = low - group_high
        if distance <= max(high - low, group_high - group_low):
            groups[-1] = (group_low, max(group_high, high))
        else:
            groups.append((low, high))
    return np.array(groups)


def _give_each_group_a_scale(ax: Axes, groups: Array) -> None:
    """A broken axis: the groups get equal room, with a grey bar for what lies between them."""
    widths = np.maximum(np.ptp(groups, axis=1, keepdims=True), 1e-9 * np.abs(groups).max())
    spans = groups + _MARGIN * widths * [-1, 1]
    places = (np.arange(len(spans))[:, None] * (1 + _BREAK) + [0, 1]).ravel()
    onto_page = make_interp_spline(spans.ravel(), places, k=1)
    from_page = make_interp_spline(places, spans.ravel(), k=1)
    ax.set_yscale("function", functions=(onto_page, from_page))
    ticks = []
    labels = []
    for low, high in spans:
        round_values = MaxNLocator(max(2, 7 // len(spans))).tick_values(low, high)
        step = round_values[1] - round_values[0]
        decimals = max(0, int(np.ceil(0.4 - np.log10(step))))  # a step of 2.5 needs one too
        inside = [value for value in round_values if low <= value <= high]
        ticks += inside
        labels += [f"{value:.{decimals}f}" for value in inside]
    ax.set_yticks(ticks, labels)
    for (_, below), (above, _) in pairwise(spans):
        ax.axhspan(below, above, color="0.85", linewidth=0, zorder=3)
    ax.set_ylim(spans[0, 0], spans[-1, 1])
