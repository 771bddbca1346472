"""Saved designs. The format is described in docs/file-formats.md."""

import zipfile
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

import numpy as np
import shapely
from shapely import Geometry

from trapwidgets.cells import shortest
from trapwidgets.checks import finite, finite_array, one_of, positive, prefixed, whole
from trapwidgets.design import (
    SETTINGS,
    Deepening,
    Design,
    GivenMetal,
    Refinement,
    Rule,
    Suppression,
    Trap,
    Workings,
    checked_design,
    made_by,
)
from trapwidgets.errors import NoPolygons
from trapwidgets.fields.tabulated import GridField
from trapwidgets.files.archive import read_document, read_header, write_archive
from trapwidgets.files.atomic import PathLike, replacing
from trapwidgets.files.saved_recipe import earlier_recipe, recipe_entry, recipe_from, site_entries
from trapwidgets.gaps import Gaps
from trapwidgets.geometry import checked_area
from trapwidgets.layouts.base import MAX_SITES, Layout
from trapwidgets.layouts.constraint import Constraint
from trapwidgets.layouts.site import Site
from trapwidgets.solve.basis import Basis
from trapwidgets.solve.kinds import KINDS
from trapwidgets.solve.symmetric_patches import SymmetricPatches
from trapwidgets.symmetry import NONE, Symmetry

FORMAT = "trapwidgets design"
VERSION = 5
_ON_ITS_LINE = 0.05  # heights, sideways, between a spurious trap and a constraint against it
_NAMED = ("reserved", "electrodes")  # the parts of a layout that hold electrodes by name


def save(design: Design, path: PathLike) -> None:
    """Store a design with its layout, recipe, pattern and polygons, by custom as `*.trap`.

    If the write fails, a file already at `path` stays as it was.

    Raises:
        ValueError: if an electrode's field is written in Python, or the file would be too large.
    """
    with prefixed(f"cannot save {path}"):
        layout = _layout_entry(checked_design(design).layout)
        with replacing(path) as scratch:
            write_archive(scratch, _design_entry(design) | {"layout": layout})


def load(path: PathLike) -> Design:
    """A design that `save` stored, exactly as it was, without solving again.

    Raises:
        ValueError: if the file is cut, damaged, foreign, too large or from a newer version.
    """
    with Path(path).expanduser().open("rb") as file:
        return read_design(file, str(path))


def read_design(file: Any, name: str) -> Design:
    """`load` for an open binary file, which errors call `name`."""
    try:
        if not zipfile.is_zipfile(file):
            file.seek(0)
            starts_like_zip = b"PK".startswith(file.read(2))
            raise ValueError(
                "it is cut short" if starts_like_zip else "it is not a trapwidgets design"
            )
        with zipfile.ZipFile(file) as archive:
            check_header(read_header(archive), FORMAT, VERSION)
            return _design_from(read_document(archive))
    except ValueError as error:
        raise ValueError(f"cannot load {name}: {error}") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        shapely.errors.ShapelyError,
        EOFError,
        OSError,
        LookupError,
        TypeError,
        AttributeError,
        RuntimeError,
    ) as error:
        raise ValueError(f"cannot load {name}: it is damaged ({error!r})") from None


def check_header(header: Any, kind: str, newest: int) -> None:
    """Refuse a document of another kind, or of a version that is not known yet."""
    if not isinstance(header, dict) or header.get("format") != kind:
        raise ValueError(f"it is not a {kind}")
    version = header.get("version")
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"it is damaged: its format version is {version!r}")
    if version > newest:
        raise ValueError(
            f"its format version {version} is newer than this trapwidgets reads ({newest}); "
            "upgrade trapwidgets"
        )


def _number(value: float | None) -> float | None:
    """JSON has no NaN."""
    return None if value is None or np.isnan(value) else float(value)


def _design_entry(design: Design) -> dict[str, Any]:
    added_by = design.workings.added_by
    return {
        "format": FORMAT,
        "version": VERSION,
        "kappa": design.kappa,
        "nulls": design.nulls,
        "scale": _number(design.scale),
        "gap": design.gap,
        "pattern": design.pattern,
        "squares": None if design.pattern is None else design.workings.basis.squares,
        "symmetry": _symmetry_entry(design),
        "electrodes": _metal_entry(design),
        "gaps": _gaps_entry(design.workings.gaps),
        "constraints": [
            asdict(constraint) | {"added_by": added_by.get(constraint)}
            for constraint in design.constraints
        ],
        "notes": design.notes,
        "alternatives": [site_entries(each.sites) for each in design.alternatives],
        "radii": design.radii,
        "settings": _settings(design.settings),
        "recipe": design.workings.recipe and recipe_entry(design.workings.recipe),
        "rule": design.rule and asdict(design.rule),
        "deepening": design.deepening and asdict(design.deepening),
        "suppression": design.suppression and _suppression_entry(design.suppression),
    }


def _design_from(entry: dict[str, Any]) -> Design:
    layout = _layout_from(entry["layout"])
    count = len(layout.sites)
    if entry["kappa"].shape != (count,) or entry["nulls"].shape != (count, 3):
        raise ValueError("it is damaged: its results do not match its sites")
    pattern = entry["pattern"]
    basis = None if pattern is None else _basis_from(entry, layout)
    electrodes = entry["electrodes"]
    metal = GivenMetal(electrodes["polygons"], electrodes["caveat"], electrodes["polished"])
    suppression = entry["suppression"] and _suppression_from(entry["suppression"])
    constraints, added_by = _constraints_from(entry["constraints"])
    if entry["version"] < 4 and suppression:
        added_by = _evidently_added(constraints, suppression, layout)
    design = Design(
        layout=layout,
        field=layout.field_of(metal.geometry) if basis is None else basis.field(pattern),
        kappa=entry["kappa"],
        nulls=entry["nulls"],
        scale=np.nan if entry["scale"] is None else float(entry["scale"]),
        gap=None if entry["gap"] is None else float(entry["gap"]),
        pattern=pattern,
        constraints=constraints,
        notes=tuple(map(str, entry["notes"])),
        alternatives=tuple(
            layout.with_sites(Site(**site) for site in sites)
            for sites in entry.get("alternatives", ())
        ),
        radii=entry["radii"] and tuple(entry["radii"]),
        settings=_settings(entry.get("settings")),
        rule=_figures(Rule, entry.get("rule")),
        deepening=_figures(Deepening, entry.get("deepening")),
        suppression=suppression,
        workings=Workings(metal, basis, added_by=added_by, gaps=_gaps_from(entry, layout)),
    )
    with prefixed("it is damaged"):
        if entry["version"] < 5:
            return made_by(design, earlier_recipe(design))
        return made_by(design, entry["recipe"] and recipe_from(entry["recipe"], design))


def _metal_entry(design: Design) -> dict[str, Any]:
    metal = design.workings.metal
    try:
        polygons, caveat = metal.exact()
    except NoPolygons as error:
        return {"polygons": metal.sketch(), "polished": False, "caveat": str(error)}
    return {"polygons": polygons, "polished": True, "caveat": caveat}


def _gaps_entry(gaps: Gaps | None) -> dict[str, Any] | None:
    return None if gaps is None else {"rf": gaps.rf, "other": gaps.other, "height": gaps.height}


def _gaps_from(entry: dict[str, Any], layout: Layout) -> Gaps | None:
    if not (gaps := entry.get("gaps")):
        return None
    with prefixed("it is damaged"):
        rf, other = (checked_area(key, gaps[key]) for key in ("rf", "other"))
        return Gaps(rf, other, layout.cell, positive("the height of its gaps", gaps["height"]))


def _symmetry_entry(design: Design) -> dict[str, Any] | None:
    """That of the patches, whose `squares` are then those of one wedge."""
    symmetry = NONE if design.pattern is None else design.workings.basis.symmetry
    return None if symmetry.is_trivial else asdict(symmetry)


def _symmetry_from(entry: dict[str, Any]) -> Symmetry:
    x, y = finite_array("centre", entry["centre"], (2,)).tolist()
    turns = whole("turns", entry["turns"], 1, MAX_SITES)
    mirror = None if entry["mirror"] is None else finite("mirror", entry["mirror"])
    return Symmetry((x, y), turns, mirror)


def _basis_from(entry: dict[str, Any], layout: Layout) -> Basis:
    pattern = entry["pattern"]
    _, basis_type = KINDS[layout.kind]
    if entry.get("symmetry"):
        symmetry = _symmetry_from(entry["symmetry"])
        basis = SymmetricPatches.restored(layout, pattern, entry["squares"], symmetry)
    else:
        basis = basis_type.restored(layout, pattern, entry["squares"])
    in_range = np.isfinite(pattern) if layout.given else (pattern >= 0) & (pattern <= 1)
    if not (basis.fits(pattern) and pattern.size and in_range.all()):
        raise ValueError("it is damaged: its pattern does not fit its layout")
    return basis


def _constraints_from(
    entries: list[dict[str, Any]],
) -> tuple[tuple[Constraint, ...], dict[Constraint, Refinement]]:
    """The constraints, and the refinement behind each that is not the user's own."""
    constraints = []
    added_by = {}
    for entry in entries:
        refinement = entry.pop("added_by", None)
        constraint = Constraint(**entry)
        constraints.append(constraint)
        if refinement is not None:
            with prefixed("it is damaged"):
                one_of("refinement", refinement, get_args(Refinement))
            added_by[constraint] = refinement
    return tuple(constraints), added_by


def _evidently_added(
    constraints: tuple[Constraint, ...], report: Suppression, layout: Layout
) -> dict[Constraint, Refinement]:
    """Who added which constraint, for files before version 4, which do not say.

    A constraint is the user's own unless the file speaks against that. Refinements add theirs at
    the end, all one-sided, and a suppression begins on the vertical through a trap that it reports.
    """
    traps = np.reshape([trap.position for trap in (*report.removed, *report.remaining)], (-1, 3))

    def may_be_added(constraint: Constraint) -> bool:
        is_one_sided = None in (constraint.lower, constraint.upper)
        return is_one_sided and constraint.derivative in ("x", "y", "z", "zz")

    def may_guard(constraint: Constraint) -> bool:
        excludes_zero = (constraint.lower or 0) > 0 or (constraint.upper or 0) < 0
        return excludes_zero and constraint.derivative in ("z", "zz")

    def is_over_a_trap(constraint: Constraint) -> bool:
        sideways = shortest(traps - constraint.position, layout.cell)[:, :2]
        return bool((np.linalg.norm(sideways, axis=1) < _ON_ITS_LINE * layout.sizes.min()).any())

    first_added = len(constraints)
    for index in reversed(range(len(constraints))):
        constraint = constraints[index]
        if not may_be_added(constraint):
            break
        if may_guard(constraint) and is_over_a_trap(constraint):
            first_added = index
    return {
        constraint: "suppress_spurious" if may_guard(constraint) else "deepen"
        for constraint in constraints[first_added:]
    }


def _suppression_entry(report: Suppression) -> dict[str, Any]:
    def entries(traps: tuple[Trap, ...]) -> list[dict[str, Any]]:
        return [asdict(trap) | {"eta": _number(trap.eta)} for trap in traps]

    return {
        "cost": report.cost,
        "removed": entries(report.removed),
        "remaining": entries(report.remaining),
        "minima": entries(report.minima),
    }


def _suppression_from(entry: dict[str, Any]) -> Suppression:
    return Suppression(
        cost=float(entry["cost"]),
        removed=tuple(map(_trap_from, entry["removed"])),
        remaining=tuple(map(_trap_from, entry["remaining"])),
        minima=tuple(map(_trap_from, entry["minima"])),
    )


def _figures(report: type, entry: dict[str, Any] | None) -> Any:
    """A report that is all numbers. Files of version 1 have none."""
    if not entry:
        return None
    figures = {key: None if value is None else finite(key, value) for key, value in entry.items()}
    return report(**figures)


def _settings(entry: dict[str, Any] | None) -> dict[str, Any] | None:
    """Checked, on their way in or out. Files before version 3 have none."""
    if entry is None:
        return None
    return {key: str(entry[key]) if key == "ion" else finite(key, entry[key]) for key in SETTINGS}


def _trap_from(entry: dict[str, Any]) -> Trap:
    if entry["eta"] is None and not entry["is_null"]:  # a minimum whose depth is not known
        entry = entry | {"eta": np.nan}
    return Trap(**entry)


def _layout_entry(layout: Layout) -> dict[str, Any]:
    entry = layout.stored()
    for key in entry.keys() & _NAMED:
        entry[key] = [_electrode_entry(*item) for item in entry[key].items()]
    return {"kind": layout.kind, "sites": site_entries(layout.sites)} | entry


def _electrode_entry(name: str, electrode: Any) -> dict[str, Any]:
    if isinstance(electrode, Geometry):
        return {"name": name, "polygons": electrode}
    if isinstance(electrode, GridField):
        return {
            "name": name,
            "axes": electrode.axes,
            "potential": electrode.values,
            "errors": electrode.deviations,
        }
    raise ValueError(
        f"electrode {name!r} is a field written in Python, which cannot be stored. "
        "Give it as polygons, or sample its potential on a PyVista grid."
    )


def _layout_from(entry: dict[str, Any]) -> Layout:
    if entry["kind"] not in KINDS:
        raise ValueError(f"it is damaged: its layout is of the unknown kind {entry['kind']!r}")
    for key in entry.keys() & _NAMED:
        entry[key] = {item["name"]: _electrode_from(item) for item in entry[key]}
    layout_type, _ = KINDS[entry["kind"]]
    return layout_type.restored([Site(**site) for site in entry["sites"]], entry)


def _electrode_from(entry: dict[str, Any]) -> Geometry | GridField:
    if "polygons" in entry:
        if not isinstance(entry["polygons"], Geometry):  # a text would be read as a file's name
            raise ValueError("it is damaged: an electrode's polygons are missing")
        return entry["polygons"]
    return GridField(entry["axes"], entry["potential"], deviations=entry.get("errors"))
