"""The kinds of layout, each with its unknowns. A kind from another wing registers itself."""

from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.layouts.finite import FiniteArray
from trapwidgets.method.layouts.lattice import Lattice
from trapwidgets.method.solve.basis import Basis
from trapwidgets.method.solve.cell_patches import CellPatches
from trapwidgets.method.solve.region_patches import RegionPatches

KINDS: dict[str, tuple[type[Layout], type[Basis]]] = {
    Lattice.kind: (Lattice, CellPatches),
    FiniteArray.kind: (FiniteArray, RegionPatches),
}


def basis_for(layout: Layout, resolution: object = None, patches: str | None = None) -> Basis:
    return KINDS[layout.kind][1].over(layout, resolution, patches)
