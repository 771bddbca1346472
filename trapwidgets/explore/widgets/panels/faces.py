"""What an explorer's controls show of its request."""

from dataclasses import replace

from trapwidgets.explore.recipes.recipe import Recipe
from trapwidgets.explore.recipes.sliders import Arrangement, Preset
from trapwidgets.explore.widgets.panels.form import PARAMETERS, Face
from trapwidgets.explore.widgets.state.request import OWN, Refusal, Request
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.method.layouts.size import MICROMETRE

_MENU_OF = {Preset.kind: "lattice", Arrangement.kind: "arrangement"}


def faces_of(request: Request, point: OperatingPoint | None, home: str) -> dict[str, Face]:
    """`point` has what is chosen of the drive. The menu `home` is there for any layout."""
    recipe = request.recipe
    faces = {"drive": Face.of_menu("drive", request.drive)}
    for name in filter(lambda name: _has_a_control(recipe, name), recipe.parameters):
        try:
            faces[name] = Face.of(recipe, name, request.drive)
        except ValueError:  # the sliders give no layout, so each of them may be the way out
            faces[name] = Face.of(_without_a_layout(recipe), name, request.drive)
            faces[name] = replace(faces[name], value=recipe.shown(name), is_on=recipe.is_on(name))
    for name in recipe.to_choose:
        faces[name] = replace(faces[name], value=point and getattr(point, name))
    own_menu = _MENU_OF.get(recipe.source.kind, "")
    for menu in {home, own_menu} - {"", *faces}:
        first = {OWN: "your own" if menu == own_menu else "choose one…"}
        choices = first | {each: each for each in PARAMETERS[menu].choices}
        faces[menu] = Face.of_menu(menu, OWN, choices)
    for name, value in request.refused_values.items():
        if name in faces:
            faces[name] = replace(faces[name], value=value, is_on=True, applies=True)
    return faces


def _without_a_layout(recipe: Recipe) -> Recipe:
    return replace(recipe, source=type(recipe.source)())


def _has_a_control(recipe: Recipe, name: str) -> bool:
    declared = recipe.parameters[name]
    if name == "unit":
        was_given_one = recipe.given is None or recipe.given.layout.unit == MICROMETRE
        is_in_micrometres = recipe.unit == MICROMETRE and was_given_one
        return recipe.source.kind == Preset.kind or not is_in_micrometres
    only_for = recipe.parameters[declared.needs or name].only_for
    return declared.tab != "sweep" and only_for in ("", recipe.source.kind)


def refusal_text(recipe: Recipe, refusal: Refusal) -> str:
    """Its reason, with the name and the number that its control shows."""
    try:
        if declared := recipe.parameters.get(refusal.name):
            declared.check_as_shown(refusal.value, recipe.column(refusal.name))
    except ValueError as error:
        return str(error)
    return refusal.reason
