"""Saved designs. The format is described in docs/file-formats.md."""

import zipfile
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

import numpy as np
import shapely
from shapely import Geometry

from trapwidgets.atomic import PathLike, replacing
from trapwidgets.cautions import collecting
from trapwidgets.checks import finite, finite_array, not_negative, one_of, positive, prefixed, whole
from trapwidgets.chips.grids.tabulated import GridField
from trapwidgets.chips.rules.apply import Rule
from trapwidgets.errors import NoPolygons
from trapwidgets.explore.files.archive import read_document, read_header, write_archive
from trapwidgets.explore.files.migrations import VERSION, migrated
from trapwidgets.explore.files.saved_recipe import (
    drive_entry,
    drive_from,
    recipe_entry,
    recipe_from,
    site_entries,
)
from trapwidgets.explore.recipes.recall import evident_recipe
from trapwidgets.geometry import checked_area
from trapwidgets.ions.operating_point import OperatingPoint, design_of
from trapwidgets.ions.statics import Control, stray_fields
from trapwidgets.method.design import (
    Deepening,
    Design,
    GivenMetal,
    Refinement,
    Suppression,
    Trap,
    Workings,
    checked_gap,
    made_by,
)
from trapwidgets.method.gaps import Gaps
from trapwidgets.method.layouts.base import MAX_SITES, Layout
from trapwidgets.method.layouts.constraint import Constraint
from trapwidgets.method.layouts.site import Site
from trapwidgets.method.solve.basis import Basis
from trapwidgets.method.solve.kinds import KINDS
from trapwidgets.method.solve.region_patches import RegionPatches
from trapwidgets.method.symmetry import NONE, Symmetry

FORMAT = "trapwidgets design"
_NAMED = ("reserved", "electrodes")  # the parts of a layout that hold electrodes by name


def save(design: Design | OperatingPoint, path: PathLike, *, gap: float | None = None) -> None:
    """Store a design with its layout, size, recipe, pattern and polygons, by custom as `*.trap`.

    If the write fails, a file already at `path` stays as it was.

    Args:
        design: a design, with any drive that it carries; or an `OperatingPoint`. Then its size,
            ion, drive, bias, stray field, temperature, noise and control electrodes are stored
            too, so that `OperatingPoint(load(path))` is that point again.
        path: where to write.
        gap: that of its mask in layout units, which `export` then takes; by default its own.

    Raises:
        ValueError: if a field or the noise is written in Python, or the file would be too large.
    """
    with prefixed(f"cannot save {path}"):
        design = design_of(design)
        gap = design.workings.mask_gap if gap is None else checked_gap(design, gap)
        layout = _layout_entry(design.layout)
        document = _design_entry(design) | {"layout": layout, "mask_gap": gap}
        with replacing(path) as scratch:
            write_archive(scratch, document)
            with scratch.open("rb") as written, collecting():
                read_design(written, "it again")  # what would not load is not kept


def load(path: PathLike) -> Design:
    """A design that `save` stored, exactly as it was, without solving again.

    It has its size, its mask's gap, and as `settings` any operating point that was saved with it.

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
            return _design_from(migrated(read_document(archive)))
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
        ArithmeticError,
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
        "settings": _settings_entry(design),
        "drive": drive_entry(design.workings.drive),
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
    with prefixed("it is damaged"):
        settings = _settings_from(entry["settings"], layout)
        mask_gap = not_negative("its gap", entry["mask_gap"])
        drive = drive_from(entry["drive"] if settings else None)
    gaps = _gaps_from(entry, layout)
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
            layout.with_sites(Site(**site) for site in sites) for sites in entry["alternatives"]
        ),
        radii=entry["radii"] and tuple(entry["radii"]),
        settings=settings,
        rule=_figures(Rule, entry["rule"]),
        deepening=_figures(Deepening, entry["deepening"]),
        suppression=suppression,
        workings=Workings(
            metal, basis, added_by=added_by, gaps=gaps, mask_gap=mask_gap, drive=drive
        ),
    )
    with prefixed("it is damaged"):
        recipe = recipe_from(entry["recipe"], design) if entry["recipe"] else evident_recipe(design)
    return made_by(design, recipe)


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
    if not (gaps := entry["gaps"]):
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
    basis: Basis
    if entry["symmetry"]:
        symmetry = _symmetry_from(entry["symmetry"])
        basis = RegionPatches(layout, entry["squares"], symmetry)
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
        refinement = entry.pop("added_by")
        constraint = Constraint(**entry)
        constraints.append(constraint)
        if refinement is not None:
            with prefixed("it is damaged"):
                one_of("refinement", refinement, get_args(Refinement))
            added_by[constraint] = refinement
    return tuple(constraints), added_by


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
    """A report that is all numbers."""
    if not entry:
        return None
    figures = {key: None if value is None else finite(key, value) for key, value in entry.items()}
    return report(**figures)


def _settings_entry(design: Design) -> dict[str, Any] | None:
    """The unit is stored with the layout."""
    if design.settings is None:
        return None
    entry = {name: value for name, value in design.settings.items() if name != "unit"}
    if callable(entry.get("noise")):
        raise ValueError(
            "its noise is a function, which cannot be stored. Save the point with a number, as in "
            "OperatingPoint(point.design, **point.settings | {'noise': 1e-12})."
        )
    if "static" in entry:
        entry["static"] = [_control_entry(control, design.layout) for control in entry["static"]]
    return entry


def _settings_from(entry: dict[str, Any] | None, layout: Layout) -> dict[str, Any] | None:
    if entry is None:
        return None
    settings: dict[str, Any] = {
        "ion": str(entry["ion"]),
        "voltage": positive("voltage", entry["voltage"]),
        "frequency": positive("frequency", entry["frequency"]),
        "unit": positive("unit", layout.unit),  # type: ignore[arg-type]
        "bias": finite("bias", entry["bias"]),
    }
    if "static" in entry:
        settings["static"] = tuple(_control_from(each, layout) for each in entry["static"])
    if "stray" in entry:
        settings["stray"] = stray_fields(entry["stray"], len(layout.sites)).tolist()
    for name in entry.keys() & {"temperature", "noise"}:
        settings[name] = positive(name, entry[name])
    if "images" in entry:
        settings["images"] = bool(entry["images"])
    return settings


def _control_entry(control: Control, layout: Layout) -> dict[str, Any]:
    """A grid that the layout has is not stored twice."""
    volts = {"volts": control.volts}
    for name, field in layout.given.items():
        if field is control.electrode:
            return {"name": control.name, "of_layout": name} | volts
    return _electrode_entry(control.name, control.electrode) | volts


def _control_from(entry: dict[str, Any], layout: Layout) -> Control:
    electrode = layout.given[entry["of_layout"]] if "of_layout" in entry else _electrode_from(entry)
    return Control(str(entry["name"]), electrode, finite("volts", entry["volts"]))


def _trap_from(entry: dict[str, Any]) -> Trap:
    if entry["eta"] is None and not entry["is_null"]:  # a minimum whose depth is not known
        entry = entry | {"eta": np.nan}
    return Trap(**entry)


def _layout_entry(layout: Layout) -> dict[str, Any]:
    entry = layout.stored()
    for key in entry.keys() & _NAMED:
        entry[key] = [_electrode_entry(*item) for item in entry[key].items()]
    return {"kind": layout.kind, "sites": site_entries(layout.sites), "unit": layout.unit} | entry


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
    layout = layout_type.restored([Site(**site) for site in entry["sites"]], entry)
    return layout.changed(unit=None if entry["unit"] is None else positive("unit", entry["unit"]))


def _electrode_from(entry: dict[str, Any]) -> Geometry | GridField:
    if "polygons" in entry:
        if not isinstance(entry["polygons"], Geometry):  # a text would be read as a file's name
            raise ValueError("it is damaged: an electrode's polygons are missing")
        return entry["polygons"]
    return GridField(entry["axes"], entry["potential"], deviations=entry.get("errors"))
