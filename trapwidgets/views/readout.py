"""The figures beside the 3D view."""

from collections.abc import Sequence
from html import escape
from math import isnan

from trapwidgets.design import Design, Trap
from trapwidgets.refine.given.rings import kappa_hat
from trapwidgets.traps.depth import Depth
from trapwidgets.views.summary import KAPPA_HAT, at_least, frequency_ratios
from trapwidgets.wording import number

_PENDING = "…"


def _across_sites(values: Sequence[float], digits: int) -> str:
    """One value if the sites agree, else their values or their range."""
    texts = list(dict.fromkeys(number(value, digits) for value in values))
    if len(texts) <= 2:
        return ", ".join(texts)
    known = [value for value in values if not isnan(value)]
    return f"{number(min(known), digits)} to {number(max(known), digits)}"


def readout(
    design: Design,
    traps: Sequence[Trap] | None,
    depths: Sequence[Depth] | None,
    unit: float,
    draft: bool = False,
) -> str:
    """A row of tiles. What is still None shows as pending; empty `depths` as unknown.

    `unit` is in metres.
    """
    tiles = _curvature_tiles(design, draft) | _depth_tiles(design, depths, unit)
    name = "spurious" if design.layout.cell is None else "spurious/cell"
    tiles[name] = _PENDING if traps is None else str(sum(trap.is_null for trap in traps))

    classes = "tw-readout"
    sites_differ = len({number(kappa, 4) for kappa in design.kappa}) > 1
    if sites_differ:  # a second row would push the verdict off a small screen
        classes += " tw-dense"
        del tiles["saddle z"]
    cells = (
        f"<div><small>{escape(name)}</small>{escape(value)}</div>" for name, value in tiles.items()
    )
    return f'<div class="{classes}">{"".join(cells)}</div>'


def _curvature_tiles(design: Design, draft: bool) -> dict[str, str]:
    kappas = design.kappa.tolist()
    shares = (design.kappa / kappa_hat()).tolist()
    about = "≈ " if draft else ""
    first_ratios, *other_ratios = dict.fromkeys(frequency_ratios(design))
    return {
        "curvature κ": about + _across_sites(kappas, digits=2 if draft else 4),
        f"κ/{KAPPA_HAT}": about + _across_sites(shares, digits=2 if draft else 3),
        "frequencies": f"{first_ratios}, …" if other_ratios else first_ratios,
    }


def _depth_tiles(design: Design, depths: Sequence[Depth] | None, unit: float) -> dict[str, str]:
    if not depths:
        blank = _PENDING if depths is None else "–"
        return {"depth η": blank, "saddle z": blank}
    etas = [depth.eta for depth in depths]
    heights = [depth.saddle[2] * unit * 1e6 for depth in depths]
    return {
        "depth η": at_least(design, depths) + _across_sites(etas, digits=2),
        "saddle z": f"{_across_sites(heights, digits=3)} µm",
    }
