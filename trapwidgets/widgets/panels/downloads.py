"""The files that the Files tab hands out, and the names that tell them apart."""

from dataclasses import replace
from pathlib import Path

from trapwidgets.cautions import caution
from trapwidgets.design import made_by
from trapwidgets.files.saved import save
from trapwidgets.layouts.fingerprint import fingerprint
from trapwidgets.masks.writing.export import export
from trapwidgets.recipes.recall import recipe_of
from trapwidgets.recipes.recipe import DRIVE
from trapwidgets.recipes.sliders import Preset
from trapwidgets.recipes.sources import Called
from trapwidgets.widgets.panels.page import page_of
from trapwidgets.widgets.state.stages import Result
from trapwidgets.wording import counted


def file_name(result: Result, suffix: str) -> str:
    """Like "kagome-0.45-3fa9c1.trap". The checksum covers the design, the drive and the gap."""
    recipe = result.request.recipe
    layout = result.design.layout
    if isinstance(recipe.source, Preset):
        words = f"{recipe.source.lattice} {recipe.value('height'):.3g}"
    else:
        kind = getattr(recipe.source, "arrangement", layout.kind)
        words = f"{kind} {counted(len(layout.sites), 'site')}"
    numbers = [*result.design.kappa.tolist(), *map(recipe.value, (*DRIVE, "min_feature", "gap"))]
    checksum = fingerprint(layout, " ".join(map(str, numbers)))[:6]
    return f"{words.replace(' ', '-')}-{checksum}.{suffix}"


def write_design(result: Result, path: Path) -> str:
    """This and the next two return what there is to say about the file."""
    design = result.design
    asked = result.request.recipe
    recipe = asked.without(*(failure.step for failure in result.made.failures))
    own = recipe_of(design)
    if isinstance(recipe.source, Called):
        recipe = replace(recipe, source=own.source, cover=own.cover)
    recipe = replace(recipe, given=None, is_whole=own.is_whole)
    save(replace(made_by(design, recipe), settings=recipe.settings), path)
    return f"Open {path.name} here, or with tw.load. It has all the settings, and the drive."


def write_page(result: Result, path: Path) -> str:
    path.write_text(page_of(result), "utf-8")
    return f"{path.name} opens in any browser, without Python or a network."


def write_mask(result: Result, path: Path, tiles: int) -> str:
    design = result.design
    recipe = result.request.recipe
    micrometres = recipe.unit * 1e6  # in a layout unit
    cells = (1, 1) if design.layout.cell is None else (tiles, tiles)
    report = export(design, path, recipe.unit, cells=cells, gap=recipe.value("gap"))
    gap = recipe.value("gap") * micrometres
    rule = recipe.value("min_feature") * micrometres
    if gap and report.narrowest < rule:
        caution(
            f"The gap takes from the metal: for features of {rule:g} µm on the mask, "
            f"ask for {rule + gap:g} µm.",
            stacklevel=1,
        )
    return f"{report} One unit is {micrometres:g} µm (see Drive)."
