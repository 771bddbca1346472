"""Globally optimal surface electrodes for ion traps.

The method is that of Schmied, Wesenberg and Leibfried, Phys. Rev. Lett. 102, 233002 (2009).
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from trapwidgets.analysis.coulomb import coulomb_forces
from trapwidgets.analysis.depth import trap_depth
from trapwidgets.analysis.mathieu import mathieu_exponent
from trapwidgets.analysis.operating_point import OperatingPoint
from trapwidgets.analysis.spurious import find_spurious
from trapwidgets.design import Design
from trapwidgets.layouts.constraint import Constraint
from trapwidgets.layouts.electrode_set import ElectrodeSet
from trapwidgets.layouts.finite import FiniteArray
from trapwidgets.layouts.lattice import Lattice
from trapwidgets.layouts.site import Site
from trapwidgets.solve.control import compensate, subdivide
from trapwidgets.solve.evaluate import evaluate
from trapwidgets.solve.optimize import optimize
from trapwidgets.solve.rings import isolated_ring, optimize_rings
from trapwidgets.solve.suppress import suppress_spurious

if TYPE_CHECKING:
    from trapwidgets.files.export import export
    from trapwidgets.files.read_masks import read_electrodes
    from trapwidgets.files.saved import load, save
    from trapwidgets.files.site_tables import read_sites
    from trapwidgets.sweeps import sweep
    from trapwidgets.views.array_explorer import ArrayExplorer
    from trapwidgets.views.explorer import Explorer
    from trapwidgets.views.plots import plot
    from trapwidgets.views.sweep_explorer import SweepExplorer
    from trapwidgets.views.workbench import view

# These load large libraries, so they wait until they are used.
_ON_DEMAND = {
    "ArrayExplorer": "views.array_explorer",
    "Explorer": "views.explorer",
    "SweepExplorer": "views.sweep_explorer",
    "export": "files.export",
    "load": "files.saved",
    "plot": "views.plots",
    "read_electrodes": "files.read_masks",
    "read_sites": "files.site_tables",
    "save": "files.saved",
    "sweep": "sweeps",
    "view": "views.workbench",
}

__all__ = [
    "ArrayExplorer",
    "Constraint",
    "Design",
    "ElectrodeSet",
    "Explorer",
    "FiniteArray",
    "Lattice",
    "OperatingPoint",
    "Site",
    "SweepExplorer",
    "compensate",
    "coulomb_forces",
    "evaluate",
    "export",
    "find_spurious",
    "isolated_ring",
    "load",
    "mathieu_exponent",
    "optimize",
    "optimize_rings",
    "plot",
    "read_electrodes",
    "read_sites",
    "save",
    "subdivide",
    "suppress_spurious",
    "sweep",
    "trap_depth",
    "view",
]


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module 'trapwidgets' has no attribute {name!r}")
    return getattr(import_module(f"trapwidgets.{_ON_DEMAND[name]}"), name)


def __dir__() -> list[str]:
    return __all__
