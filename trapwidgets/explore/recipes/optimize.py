"""The public `optimize`: the paper's optimum with the steps asked for, and with its recipe."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from trapwidgets.explore.recipes.own import Own
from trapwidgets.explore.recipes.recipe import Recipe
from trapwidgets.explore.recipes.steps import made
from trapwidgets.method.design import Design
from trapwidgets.method.layouts.base import Layout, checked_layout
from trapwidgets.method.layouts.constraint import Constraint
from trapwidgets.method.shapes.search import check_shapeable
from trapwidgets.method.solve.optimum import checked_constraints


def optimize(
    layout: Layout,
    resolution: int | tuple[int, int] | None = None,
    patches: str | None = None,
    *,
    constraints: Iterable[Constraint] = (),
    signs: str = "given",
    reserved: Any = None,
    progress: bool | None = None,
    min_feature: float | None = None,
    shapes: str = Recipe.shapes,
    min_ratio: float = Recipe.min_ratio,
) -> Design:
    """The rf electrode with the largest |C|, certified to a duality gap below 10⁻⁶.

    Args:
        layout: a `Lattice`, a `FiniteArray` or an `ElectrodeSet`.
        resolution: on a lattice, n or (n₁, n₂) patches along the cell vectors; by default
            250, or more for very low sites. For a finite array, about `resolution`²
            patches; by default enough for κ within 0.3 %.
        patches: on a lattice, "parallelogram" or "triangle" (the default on hexagonal cells).
        constraints: further conditions on Φ.
        signs: "given" keeps the sites' relative signs. "best" also tries each site's
            curvature negated, which makes the same trap; for at most 10 sites.
        reserved: metal to keep free of rf, if the layout has none.
        progress: show a progress bar; by default only if the solve takes long.
        min_feature: a design rule in layout units. The optimum is reshaped until no island,
            hole, neck or strip of rf or ground is narrower. The result has no certificate, and
            its `rule` gives the cost in κ. A mask's gap comes off this width.
        shapes: "given" keeps the sites' curvatures. "free" chooses each site's axes, frequency
            ratios and sign, to make the least κ as large as a local search from several starts
            can. The sites keep their places and relative strengths. The result's `layout` has the
            shapes, for which it is the certified optimum, and `alternatives` the other optima.
        min_ratio: for free shapes, the least ratio of a site's lowest frequency to its middle one.

    Raises:
        ValueError: for bad input, demands that no electrode meets, or a rule that cannot be met.
    """
    layout = checked_layout(layout)
    if reserved is not None:
        layout = layout.with_reserved(reserved)
    recipe = Recipe(Own(layout), checked_constraints(layout, constraints), patches)
    recipe = recipe.changed(
        signs=signs, shapes=shapes, min_ratio=min_ratio, min_feature=min_feature
    )
    recipe = replace(recipe, resolution=recipe.parameters["resolution"].taken(resolution))
    # What a later step would refuse is refused before the first.
    if min_feature is not None:
        from trapwidgets.chips.rules.apply import checked_rule

        checked_rule(layout, min_feature)
    if recipe.is_on("shapes"):
        check_shapeable(layout)
    return made(recipe, progress=progress).whole()
