"""A sweep explorer's first request: from its arguments, or from an explorer's present state."""

from dataclasses import replace
from typing import Any

from trapwidgets.explore.recipes.own import Own
from trapwidgets.explore.recipes.parameters import evenly, tidy
from trapwidgets.explore.recipes.recipe import DRIVE, Recipe
from trapwidgets.explore.recipes.sliders import Preset
from trapwidgets.explore.sweeps.plan import own_unit, points_of, task_for
from trapwidgets.explore.sweeps.task import Task
from trapwidgets.explore.widgets.state.edits import USUAL_ION, USUAL_NOISE, first_recipe
from trapwidgets.explore.widgets.sweep import edits
from trapwidgets.explore.widgets.sweep.request import DRIVES, SweepRequest

_HEIGHTS = evenly(0.5, 1.5, 11)  # times the present one
AT_THE_PRESENT_HEIGHT = _HEIGHTS.index(1)
_OF_MASKS = ("min_feature", "lead")  # a foundry's lengths, which stay the same in µm


def first_request(layout: Any, values: dict[str, list[Any]], parameter: str | None) -> SweepRequest:
    task = task_for(layout, values, with_eta=True, with_spurious=False)
    if task.drive(values) and "ion" not in values:
        values = values | {"ion": [USUAL_ION]}
    if task.function is None:
        base = first_recipe(task.base.source)
    else:
        unit = own_unit(task, points_of(task, values))
        base = replace(task.base, ion=USUAL_ION, noise=USUAL_NOISE, unit=unit)
    has_a_size = base.unit or task.size(values)
    in_metres = [name for name in _OF_MASKS if has_a_size and name not in values]
    request = SweepRequest(replace(task, base=base, in_metres=tuple(in_metres)), values)
    if values:
        _ = request.points  # names what does not fit
    swept = request.numeric
    if layout is None and not swept:
        if isinstance(base.source, Preset):
            shown = ("height", "ratio", "tilt", "strength")
            request = replace(request, values={name: [base.value(name)] for name in shown} | values)
        swept = ["height"]
    if not (parameter or swept):
        raise ValueError("parameter must be one with several numbers to sweep, and there is none")
    return edits.sweeping(request, "parameter", parameter or swept[0], {})


def sweep_from(recipe: Recipe) -> SweepRequest:
    """Over the height, with all else held as it is."""
    if "height" not in recipe.parameters:
        raise ValueError("a sweep from here varies the height, and these sites have none")
    held = {} if isinstance(recipe.source, Own) else recipe.source.values()
    held = {name: value for name, value in held.items() if value is not None}
    if recipe.unit:
        drive = {name: recipe.value(name) for name in (*DRIVES[recipe.drive], "bias")}
        held |= {name: value for name, value in drive.items() if value is not None}
    height = recipe.value("height")
    values = {name: [value] for name, value in held.items()}
    values["height"] = [height if times == 1 else tidy(times * height) for times in _HEIGHTS]
    # The number of an alternative means nothing at another height.
    base = recipe.without("alternative", *DRIVE).changed(ion=recipe.ion, noise=recipe.noise)
    task = Task(
        base, with_eta=True, with_spurious=False, in_metres=_OF_MASKS if recipe.unit else ()
    )
    return SweepRequest(task, values, "height", quantity="depth_ev" if recipe.unit else "kappa")
