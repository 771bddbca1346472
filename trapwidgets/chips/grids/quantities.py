"""Which of a file's arrays is the potential or the electric field, and in what unit.

A magnetic field or a temperature obeys Laplace's equation too, so only names and units can tell.
"""

import re

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.chips.grids.nodes import Nodes
from trapwidgets.chips.tables.text import metres_in

_VOLTS = {"V": 1, "v": 1, "mV": 1e-3, "kV": 1e3, "MV": 1e6, "1": 1, "": 1}
_VALID = "vtkValidPointMask"
_GHOSTS = "vtkGhostType"
_HIDDEN = 2  # the bit of a ghost's type
_LARGEST = 1e30  # some solvers mark metal with the largest number that they have

_COMPONENT = re.compile(r"(.*(?:\b[Ee]|[Ff]ield)_?)([xyzXYZ])(\)*(?: @.*)?)")
# Operators of COMSOL and Ansys that leave a quantity what it is.
_HARMLESS = re.compile(r"(?:real|re|smooth|ppr|pprint)\((.*)\)|atphase\((.*),[^,]*\)", re.I)
_POTENTIAL = re.compile(r"(electr(ic|ostatic)[ _]?)?potential|phi|v|voltage", re.I)
_FIELD = re.compile(
    r"e|e_?vector|vector_?e|<ex, ?ey, ?ez>|(e|electr(ic|ostatic))?[ _-]?field([ _]?e)?"
    r"|grad(ient)?[ _(]*(v|phi|voltage|potential)?\)?",
    re.I,
)
_NEGATED = re.compile(r"(^[-−]|minus|neg(ative)?)[ _(]*grad")
_OF_ELECTRODE = re.compile(r"(?<![a-z])(rf|dc|static|basis|unit)(?![a-z])|\d+", re.I)
_NO_QUANTITY = ("data", "values", "scalars", "vectors")  # PyVista's names, and their like
_OTHER_VECTOR = re.compile(r"(.*[<.])?[BDHJ](x,.*|_Vector)?")


def add_vectors(nodes: Nodes) -> None:
    """Three components, such as es.Ex, es.Ey and es.Ez, are also the vector es.E."""
    vectors: dict[str, dict[str, str]] = {}
    for name, values in nodes.arrays.items():
        if (match := _COMPONENT.fullmatch(name)) and values.ndim == 1:
            stem, axis, rest = match.groups()
            vectors.setdefault(stem.rstrip("_") + rest, {})[axis.lower()] = name
    for name, parts in vectors.items():
        units = {nodes.units.get(part) for part in parts.values()}
        if len(parts) == 3 and len(units) == 1 and name not in nodes.arrays:
            nodes.arrays[name] = np.column_stack([nodes.arrays[parts[axis]] for axis in "xyz"])
            if unit := units.pop():
                nodes.units[name] = unit


def candidates(nodes: Nodes) -> list[str]:
    """The arrays to try, if none is asked for: a potential, and then a field."""
    names = [name for name in nodes.arrays if not name.startswith("vtk")]
    # A solver's names say what an array is. Those of a VTK file are its maker's own.
    usable = [
        name
        for name in names
        if is_known(nodes, name) or (not nodes.printed and not _is_other(name))
    ]
    scalars = [name for name in usable if nodes.arrays[name].ndim == 1]
    vectors = [name for name in usable if nodes.arrays[name].shape[1:] == (3,)]
    potentials = [name for name in scalars if _POTENTIAL.fullmatch(_quantity(name))]
    if len(potentials) == 1:
        return potentials
    found = []
    if len(scalars) == 1:
        found += scalars
    if len(vectors) == 1:
        found += vectors
    if not found:
        raise ValueError(
            "it needs one array of point data that is known as the potential or the electric "
            f"field, such as V or E, or is named like the electrode; it has {names} (cell data is "
            "not used). If one of them is right, choose it with read_field(..., array=)."
        )
    return sorted(found, key=lambda name: not is_known(nodes, name))


def is_known(nodes: Nodes, name: str) -> bool:
    """Whether the array's name and unit say that it is the potential or the electric field."""
    quantity = _quantity(name)
    is_scalar = nodes.arrays[name].ndim == 1
    unit = nodes.units.get(name, "")
    volts, _, per_length = unit.partition("/")
    if volts not in _VOLTS or _COMPONENT.fullmatch(name) or (is_scalar and per_length):
        return False
    pattern = _POTENTIAL if is_scalar else _FIELD
    if pattern.fullmatch(quantity) or quantity.lower() in _NO_QUANTITY:
        return True
    if pattern.fullmatch(_OF_ELECTRODE.sub("", quantity).strip(" _-")):  # as in "rf potential"
        return True
    # Any variable in volts will do, but no expression of one, such as imag(V).
    return is_scalar and unit.endswith("V") and quantity.isidentifier()


def is_gradient(name: str) -> bool:
    """Whether a vector of this name is ∇Φ, and not the electric field −∇Φ."""
    quantity = _quantity(name).lower()
    return "grad" in quantity and not _NEGATED.search(quantity)


def _is_other(name: str) -> bool:
    return bool(_COMPONENT.fullmatch(name) or _OTHER_VECTOR.fullmatch(name))


def _quantity(name: str) -> str:
    """Of "real(emw.E) @ f=1", it is "E"."""
    quantity, *_ = name.split(" @")
    while found := _HARMLESS.fullmatch(quantity.strip()):
        quantity = found[1] or found[2] or ""
    return re.sub(r"^(\w+\.)+", "", quantity.strip())


def values_of(nodes: Nodes, name: str, volts: float) -> Array:
    """The array in units of `volts` and of the coordinates, with NaN where it is not valid."""
    array = nodes.arrays[name]
    factor = _factor(nodes, name) / volts
    if np.iscomplexobj(array) and array.imag.any():
        raise ValueError(f"the array {name!r} is complex; give its real part")
    with np.errstate(all="ignore"):
        values = array.real.astype(float)
        invalid = ~(np.abs(values) < _LARGEST).reshape(len(values), -1).all(axis=1)
        values *= factor
    if _VALID in nodes.arrays:
        invalid |= nodes.arrays[_VALID] == 0
    if _GHOSTS in nodes.arrays:
        invalid |= (nodes.arrays[_GHOSTS].astype(int) & _HIDDEN) > 0
    if invalid.all():
        raise ValueError(f"the array {name!r} holds only NaN")
    values[invalid] = np.nan
    return values


def _factor(nodes: Nodes, name: str) -> float:
    """What turns the array into volts, or into volts per unit of the coordinates."""
    array = nodes.arrays[name]
    is_scalar = array.ndim == 1
    is_vector = array.shape[1:] == (3,)
    unit = nodes.units.get(name, "")
    if is_vector and not unit and nodes.printed:
        unit = "V/m"  # solvers keep to SI units, whatever the unit of the geometry
    volts, _, per_length = unit.partition("/")
    if volts not in _VOLTS or not (is_vector or (is_scalar and not per_length)):
        stated = f" in {unit}" if unit else ""
        raise ValueError(f"the array {name!r}{stated} is neither a potential nor a field vector")
    if per_length and nodes.metres:
        return _VOLTS[volts] * nodes.metres / metres_in(per_length)
    return _VOLTS[volts]
