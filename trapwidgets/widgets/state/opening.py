"""A request that starts from a design: one that was passed in, or one from a file."""

from dataclasses import replace

from trapwidgets.design import Design
from trapwidgets.recipes.placed import Placed
from trapwidgets.recipes.recall import recipe_of
from trapwidgets.recipes.recipe import DRIVE, Given, Recipe
from trapwidgets.recipes.sliders import Sliders
from trapwidgets.recipes.sources import Source
from trapwidgets.widgets.state.request import Request
from trapwidgets.widgets.state.units import likely_unit


def showing(given: Given, present: Recipe, unit: float, sliders: Sliders | None = None) -> Recipe:
    """The design as it is, with its own recipe.

    Args:
        given: the design.
        present: has the drive and the gap, where the design records none.
        unit: likewise.
        sliders: are set so that their next move starts from the design.
    """
    design = given.design
    recipe = recipe_of(design)
    stored = design.workings.recipe
    if design.settings is None:
        kept = {name: getattr(present, name) for name in (*DRIVE, "is_chosen")}
        kept["unit"] = unit
        recipe = replace(recipe, **kept, gap=present.in_metres().gap)
    elif stored is None or stored.settings != design.settings:  # they are all that it records
        gap = present.in_metres().gap
        recipe = replace(recipe.in_metres(), max_voltage=present.max_voltage, gap=gap)
    return replace(recipe, source=_with_sliders(recipe.source, sliders)).with_given(given)


def _with_sliders(source: Source, sliders: Sliders | None) -> Source:
    if type(source.sliders) is type(sliders):
        return source
    if not isinstance(source, Placed):
        source = Placed.of(source.layout(cover=None))
    return source.recognised(sliders) if sliders else replace(source, sliders=None)


def viewing(design: Design) -> Request:
    """The request for a design as it is."""
    usual = Recipe.of_layout(design.layout)
    return Request(showing(Given(design), usual, likely_unit(design.layout, usual.unit)))


def opened(request: Request, given: Given, name: str = "") -> Request:
    """With that design in place of the present one. If it has a `name`, a remark tells of it."""
    design = given.design
    present = request.recipe
    spare = request.spare
    sliders = present.source.sliders
    if spare and request.is_from_code:
        sliders = spare.source.sliders
        spare = present
    remarks = [f"This is {name}.", given.about]
    if sliders:
        is_deepened = "deepen" in design.workings.added_by.values()
        but = ", but is not deepened" if is_deepened else ""
        remarks.append(f"The next move starts from it{but}.")
    if present.is_on("min_feature") and not design.rule:
        remarks.append("It has no minimum feature size.")
    if design.settings is None:
        remarks.append("It records no unit or drive, so check them in the Drive tab.")
    if name:
        given = replace(given, about=" ".join(filter(None, remarks)))
    recipe = showing(given, present, likely_unit(design.layout, present.unit), sliders)
    return Request(recipe, request.layers, spare=spare)
