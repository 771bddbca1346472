"""The files that the Files tab hands out, and the names that tell them apart."""

from pathlib import Path

from trapwidgets.cautions import caution
from trapwidgets.chips.masks.export import export
from trapwidgets.explore.files.saved import save
from trapwidgets.explore.recipes.fingerprint import fingerprint
from trapwidgets.explore.recipes.recipe import DRIVE
from trapwidgets.explore.recipes.sliders import Preset
from trapwidgets.explore.widgets.panels.page import page_of
from trapwidgets.explore.widgets.state.stages import Result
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
    numbers = [
        *result.design.kappa.tolist(),
        *map(recipe.value, (*DRIVE, "unit", "min_feature", "gap")),
    ]
    checksum = fingerprint(layout, " ".join(map(str, numbers)))[:6]
    return f"{words.replace(' ', '-')}-{checksum}.{suffix}"


def write_design(result: Result, path: Path) -> str:
    """This and the next two return what there is to say about the file."""
    save(result.design, path)
    return f"Open {path.name} here, or with tw.load. It has all the settings, and the drive."


def write_page(result: Result, path: Path) -> str:
    path.write_text(page_of(result), "utf-8")
    return f"{path.name} opens in any browser, without Python or a network."


def write_mask(result: Result, path: Path, tiles: int) -> str:
    design = result.design
    recipe = result.request.recipe
    if recipe.unit is None:
        raise ValueError("a mask needs the real size. Give it in the Drive tab.")
    cells = (1, 1) if design.layout.cell is None else (tiles, tiles)
    report = export(design, path, cells=cells)
    length = recipe.column("gap")
    if recipe.gap and report.narrowest < recipe.min_feature / length.per:
        caution(
            f"The gap takes from the metal: for features of {length.amount(recipe.min_feature)} "
            f"on the mask, ask for {length.amount(recipe.min_feature + recipe.gap)}.",
            stacklevel=1,
        )
    return str(report)
