"""The figures beside the 3D view."""

from collections.abc import Mapping, Sequence
from html import escape
from math import isnan

from trapwidgets.explore.views.summary import KAPPA_HAT, at_least, frequency_ratios
from trapwidgets.ions.bonds import Bond, needed_tuning
from trapwidgets.method.design import Design, Trap
from trapwidgets.method.given.rings import kappa_hat
from trapwidgets.method.traps.depth import Depth
from trapwidgets.wording import number, quantity

_PENDING = "…"


def _across_sites(values: Sequence[float], digits: int) -> str:
    """One value if the sites agree, else their values or their range."""
    texts = list(dict.fromkeys(number(value, digits) for value in values))
    if len(texts) <= 2:
        return ", ".join(texts)
    known = [value for value in values if not isnan(value)]
    return f"{number(min(known), digits)} to {number(max(known), digits)}"


def tiles_html(tiles: Mapping[str, str], look: str = "", first_stands_out: bool = False) -> str:
    """A row of figures, each under its name. `look` is a further class."""
    cells = [f"<small>{escape(name)}</small>{escape(value)}" for name, value in tiles.items()]
    if first_stands_out:
        cells[0] = f"<b>{cells[0]}</b>"
    row = "".join(f"<div>{cell}</div>" for cell in cells)
    return f'<div class="tw-readout {look}">{row}</div>'


def readout(
    design: Design,
    traps: Sequence[Trap] | None,
    depths: Sequence[Depth] | None,
    bonds: Sequence[Bond] | None,
    draft: bool = False,
) -> str:
    """The paper's figures, and the bonds'. What is None shows as pending, if empty as unknown."""
    tiles = _curvature_tiles(design, draft) | {"paper's η": _eta_text(design, depths)}
    name = "spurious" if design.layout.cell is None else "spurious/cell"
    tiles[name] = _PENDING if traps is None else str(sum(trap.is_null for trap in traps))
    if design.layout.has_neighbours:
        tiles |= _bond_tiles(bonds)
    return tiles_html(tiles, "tw-dense")


def _bond_tiles(bonds: Sequence[Bond] | None) -> dict[str, str]:
    """Those of the weakest bond."""
    names = "exchange", "swaps"
    if not bonds:
        return dict.fromkeys(names, _PENDING if bonds is None else "–")
    exchange = min(bond.exchange for bond in bonds)
    swaps = min(bond.swaps for bond in bonds)
    if not exchange:
        return dict.fromkeys(names, "detuned")
    if_tuned = " if tuned" if needed_tuning(bonds) else ""
    return dict(zip(names, [quantity(exchange, "Hz") + if_tuned, number(swaps)], strict=True))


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


def _eta_text(design: Design, depths: Sequence[Depth] | None) -> str:
    if not depths:
        return _PENDING if depths is None else "–"
    return at_least(design, depths) + _across_sites([depth.eta for depth in depths], digits=2)
