"""The manual's diagrams, which need no browser. `./run images` makes them with the others."""

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicHermiteSpline

import trapwidgets as tw
from trapwidgets.explore.views import style

ARROW = {"arrowstyle": "-", "color": "black", "linewidth": 0.7, "shrinkB": 5}
LABEL = {"boxstyle": "round,pad=0.2", "facecolor": "white", "linewidth": 0, "alpha": 0.9}


def point_out(ax, text, place, offset, marker, colour):
    ax.plot(*place, marker, color=colour, mec="white", mew=0.8, ms=9)
    ax.annotate(text, place, offset, textcoords="offset points", arrowprops=ARROW, bbox=LABEL)


def slice_through(ax, design):
    """The pseudopotential above the line between two sites."""
    xs = np.linspace(-0.25, 1.25, 301)
    zs = np.linspace(0.3, 1.1, 201)
    x, z = np.meshgrid(xs, zs)
    levels = design.field.pseudopotential(np.stack([x, 0 * x, z], axis=-1))
    (depth,) = tw.trap_depth(design)
    in_depths = levels * design.nulls[0, 2] ** 2 / depth.eta
    decades = np.linspace(-1.5, 3, 19)
    shades = ax.contourf(x, z, np.log10(in_depths), decades, extend="both")
    ax.contour(x, z, in_depths, [1], colors="white", linewidths=0.8)
    point_out(ax, "site", design.nulls[0, ::2], (-14, -42), "^", style.TRAP)
    point_out(ax, "escape saddle", depth.saddle[::2], (-20, 32), "P", style.SADDLE)
    ax.plot(1, design.nulls[0, 2], "^", color=style.TRAP, mec="white", mew=0.8, ms=9)
    for trap in tw.find_spurious(design, minima=True):
        place = trap.position[::2]
        if np.allclose(trap.position[:2], (0.5, 0), atol=0.01) and trap.is_null:
            point_out(ax, "spurious null", place, (10, -48), "o", style.SPURIOUS)
        elif np.allclose(trap.position[:2], (0.5, 0), atol=0.01):
            point_out(ax, "dimple", place, (30, -28), "D", style.MINIMUM)
    ax.set(xlabel="x/d")
    return shades


def terms():
    optimum = tw.optimize(tw.Lattice.preset("triangular", 0.75))
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    slice_through(left, optimum)
    shades = slice_through(right, tw.suppress_spurious(optimum))
    left.set(title="The optimum", ylabel="z/d")
    right.set(title="After suppress_spurious")
    figure.colorbar(shades, ax=right, label="log₁₀(Ψ / depth)", ticks=range(-1, 4))
    return figure


def presets():
    names = "square", "triangular", "honeycomb", "kagome", "bilayer"
    figure = Figure(figsize=(10, 2.3), layout="constrained")
    for ax, name in zip(figure.subplots(1, len(names)), names, strict=True):
        tw.plot(tw.optimize(tw.Lattice.preset(name)), ax, width=4.4, spurious=False)
        ax.set(title=name, xlabel="", ylabel="", xticks=[], yticks=[])
    return figure


def depths():
    """A sketch, and no real trap."""
    barrier = 0.3
    usable = 0.62
    places = [-1, 0, 1, 1.8, 4, 7]
    levels = [1.3, 0, barrier, 0.1, 1, 0.45]
    energy = CubicHermiteSpline(places, levels, [-3, 0, 0, 0, 0, -0.1])
    xs = np.linspace(-0.9, 7, 400)
    heated_from = next(x for x in xs if x > 1.8 and energy(x) > usable)

    figure = Figure(figsize=(7, 2.8), layout="constrained")
    ax = figure.add_subplot()
    ax.plot(xs, energy(xs), color=style.RF)
    ax.axvspan(heated_from, 3.7, color=style.FAILING, alpha=0.12, linewidth=0)
    ax.text((heated_from + 3.7) / 2, 0.08, "the rf\nheats", ha="center")
    ax.plot(0, 0.03, "o", color=style.TRAP, mec="black")
    ax.text(0, -0.11, "site", ha="center")
    ax.text(1.8, -0.02, "another well", ha="center")
    ax.text(4.5, 1.05, "escape saddle", ha="center")
    ax.annotate(
        "out of the array", (7, 0.3), (5.1, 0.3), va="center", arrowprops={"arrowstyle": "->"}
    )
    ax.hlines([barrier, usable, 1], -1, [1, heated_from, 4], "grey", ":", linewidth=1)
    ax.set_yticks([0, barrier, usable, 1], ["0", "barrier", "usable_depth", "depth"])
    ax.set(xlim=(-1, 7.1), ylim=(-0.17, 1.2), xticks=[], xlabel="along the lowest way out")
    ax.spines[["top", "right"]].set_visible(False)
    return figure


def design_rule():
    array = tw.FiniteArray.polygon(3, spacing=40, height=40)
    optimum = tw.optimize(array)
    ruled = tw.optimize(array, min_feature=18)
    figure = Figure(figsize=(7, 3.5), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    tw.plot(optimum, left, spurious=False)
    tw.plot(ruled, right, spurious=False)
    left.set(title="The optimum", xlabel="x (µm)", ylabel="y (µm)")
    right.set(
        title="min_feature=18", xlabel="x (µm)", ylabel="", xlim=(-100, 100), ylim=(-100, 100)
    )
    return figure


def save_all(folder):
    for diagram in terms, presets, depths, design_rule:
        name = diagram.__name__.replace("_", "-")
        diagram().savefig(folder / f"{name}.png", dpi=120)
