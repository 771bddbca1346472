"""The meshes that show a design."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyvista as pv
from scipy.spatial import KDTree
from shapely import Geometry

from trapwidgets.checks import Array
from trapwidgets.explore.views import meshes
from trapwidgets.explore.views.landscape import Escape
from trapwidgets.explore.views.window import Window, sketch, window_of
from trapwidgets.geometry import joined, wrapped
from trapwidgets.method.curvature import LINEAR, has_null
from trapwidgets.method.design import Design, Trap, nulls_or_sites, remembered, site_hessians
from trapwidgets.method.traps.depth import Depth
from trapwidgets.method.traps.spurious import relative_depths
from trapwidgets.wording import percent

_LONGEST_AXIS = 0.14  # of an ellipsoid, in spacings
_MARK = 0.04  # the radius of a mark, in spacings
_DARK = np.array([92, 58, 36])
_LIGHT = np.array([255, 236, 190])
_DOWN = np.array([1, 1, 0])  # projects a point onto the electrode plane


@dataclass(eq=False)
class Picture:
    """Meshes by block name, the text that appears near a point, and where sites can be taken."""

    window: Window
    blocks: dict[str, pv.PolyData] = field(default_factory=dict)
    labels: list[dict[str, Any]] = field(default_factory=list)
    handles: list[dict[str, Any]] = field(default_factory=list)
    colour_bar: dict[str, Any] | None = None
    close_up: dict[str, Any] | None = None  # the "centre" and the "radius" of what to look at

    def label(self, points: Array, texts: Sequence[str], owners: Array) -> None:
        pairs = zip(points.tolist(), owners, strict=True)
        self.labels += [{"at": point, "text": texts[owner]} for point, owner in pairs]


@dataclass(frozen=True, eq=False)
class _Marks:
    """One block of a picture: a `shape` at each of the `points`, with a text."""

    name: str
    shape: meshes.Shape
    points: list[Array]
    texts: list[str]
    size: float = 1
    has_guides: bool = True  # lines down to the electrodes


def draw(
    design: Design,
    traps: Sequence[Trap] = (),
    depths: Sequence[Depth] = (),
    escapes: Sequence[Escape] = (),
    *,
    bonds: bool = False,
    scale: float = 1,
    window: Window | None = None,
    rough: bool = False,
) -> Picture:
    """The electrodes and ellipsoids, with any spurious `traps` and the saddles of `escapes`.

    `scale` shrinks the ellipsoids, which would hide a layer of the pseudopotential or a flight.
    `rough` gives them fewer faces.
    """
    metal = _metal(design, window) if window else _usual_metal(design)
    window = window or window_of(design)
    picture = Picture(window, dict(metal))
    picture.handles = _handles(design, window)

    sites, owners = window.copies(design.nulls)
    axes = _ellipsoid_axes(design, window) * scale
    sphere = meshes.sphere(2 if rough else 3)
    picture.blocks["ellipsoids"] = meshes.copies(sphere, sites, axes[owners])
    picture.label(sites, _site_texts(design, depths), owners)

    guided = [sites]
    for marks in _marks(design, traps, escapes):
        if not marks.points:
            continue
        shown, owners = window.copies(np.array(marks.points))
        radius = marks.size * (_MARK * window.spacing)
        picture.blocks[marks.name] = meshes.copies(marks.shape, shown, radius)
        pairs = zip(marks.points, marks.texts, strict=True)
        picture.label(shown, [f"{text}, z = {point[2]:.3g}" for point, text in pairs], owners)
        if marks.has_guides:
            guided.append(shown)
    picture.blocks["guides"] = _guides(design, np.vstack(guided))
    if bonds:
        picture.blocks["bonds"] = _bonds(design, sites, window)
    return picture


def _site_texts(design: Design, depths: Sequence[Depth]) -> list[str]:
    texts = []
    for site, kappa in enumerate(design.kappa):
        text = f"site {site}: κ = {kappa:.4g}, z = {design.nulls[site, 2]:.3g}"
        texts.append(f"{text}, η = {depths[site].eta:.3g}" if depths else text)
    return texts


def _marks(design: Design, traps: Sequence[Trap], escapes: Sequence[Escape]) -> list[_Marks]:
    nulls = [trap for trap in traps if trap.is_null]
    dimples = [trap for trap in traps if not trap.is_null]
    shares = relative_depths(design, dimples) if dimples else ()
    return [
        _Marks(
            "spurious",
            meshes.sphere(2),
            points=[null.position for null in nulls],
            texts=[f"spurious null: κ = {null.kappa:.3g}" for null in nulls],
        ),
        _Marks(
            "minima",
            meshes.octahedron(),
            points=[dimple.position for dimple in dimples],
            texts=[f"dimple: {percent(share)} of a site's depth" for share in shares],
            size=1.4,
        ),
        _Marks(
            "saddles",
            meshes.cross(),
            points=[escape.saddle for escape in escapes],
            texts=[f"escape saddle: {escape.text}" for escape in escapes],
            has_guides=False,
        ),
    ]


def _guides(design: Design, points: Array) -> pv.PolyData:
    """Lines from the points down to the electrodes; without a plane, the box that was searched."""
    if design.layout.has_plane:
        return meshes.segments(points, points * _DOWN)
    corners, _spacing = design.layout.search_box(design.field)
    return pv.Box(corners.T.ravel()).outline()


def _handles(design: Design, window: Window) -> list[dict[str, Any]]:
    """Each site's copies in view. Its `main` one is the nearest to the site itself."""
    places = design.layout.positions
    copies, owners = window.copies(places)
    distances = np.linalg.norm(copies - places[owners], axis=1)
    handles = []
    previous = None
    for index in np.lexsort((distances, owners)):  # site by site, and the nearest first
        site = int(owners[index])
        at = copies[index].tolist()
        home = places[site, :2].tolist()
        handles.append({"site": site, "at": at, "home": home, "main": site != previous})
        previous = site
    return handles


def failing_marks(design: Design, holds: Array, window: Window) -> pv.PolyData:
    """A hoop around each site that does not hold its ion."""
    centres, _ = window.copies(nulls_or_sites(design)[~holds])
    return meshes.copies(meshes.hoop(), centres, 1.5 * _LONGEST_AXIS * window.spacing)


@remembered
def _usual_metal(design: Design) -> dict[str, pv.PolyData]:
    return _metal(design, window_of(design))


def _metal(design: Design, window: Window) -> dict[str, pv.PolyData]:
    if not design.layout.has_plane:
        return {}

    def flat(area: Geometry) -> pv.PolyData:
        return meshes.flat(area, window.shifts, window.corners, 4e-4 * window.size)

    (left, front), (right, back) = window.corners
    slab = (left, right, front, back, -0.015 * window.size, -0.001 * window.size)
    rf = sketch(design)
    blocks = {"ground": pv.Box(slab, quads=False), "electrodes": flat(rf)}
    if (cover := design.layout.cover) is not None:
        blocks["cover"] = pv.Box((*slab[:4], cover, cover + 0.004 * window.size), quads=False)
    if named := design.layout.named_metal:
        blocks["controls"] = flat(wrapped(joined(named.values()), window.cell) - rf)
    return blocks


def _ellipsoid_axes(design: Design, window: Window) -> Array:
    """For each site, the semi-axes (rows) of one equipotential that all sites share."""
    is_trap = has_null(design)
    matrices = np.zeros((len(is_trap), 3, 3))
    if not is_trap.any():
        return matrices
    curvatures, directions = np.linalg.eigh(site_hessians(design)[is_trap])
    # Ψ ∝ |Φ″·δ|², so each semi-axis is inversely as its curvature. A line of nulls is cut off.
    sizes = np.abs(curvatures)
    radii = 1 / np.maximum(sizes, LINEAR * sizes.max(axis=1, keepdims=True))
    handedness = np.sign(np.linalg.det(directions))  # a mirrored mesh would be inside out
    axes = directions.swapaxes(1, 2) * handedness[:, None, None] * radii[..., None]

    # None is too long for the picture, and none reaches more than halfway down to the electrodes.
    vertical_reach = np.linalg.norm(axes[..., 2], axis=1) / design.layout.lengths[is_trap]
    scale = min(_LONGEST_AXIS * window.spacing / radii.max(), 0.5 / vertical_reach.max())
    matrices[is_trap] = axes * scale
    return matrices


def _bonds(design: Design, sites: Array, window: Window) -> pv.PolyData:
    """Bars between nearest neighbours, and their shadows; lighter for a higher frequency."""
    if len(sites) < 2:
        return pv.PolyData()
    tree = KDTree(sites)
    to_neighbour, _ = tree.query(sites, k=[2])  # the nearest is the site itself
    pairs = tree.query_pairs(1.02 * to_neighbour.min(), output_type="ndarray")
    starts, ends = sites[pairs.T]
    along = (ends - starts) / np.linalg.norm(ends - starts, axis=1, keepdims=True)
    secular = np.linalg.norm(np.einsum("pij,pj->pi", design.field.hessian(starts), along), axis=1)
    lightness = (secular - secular.min()) / max(np.ptp(secular), 0.05 * secular.max())
    colours = _DARK + lightness[:, None] * (_LIGHT - _DARK)
    has_shadow = np.hypot(*along[:, :2].T) > 1e-6
    return meshes.rods(
        starts=np.vstack([starts, starts[has_shadow] * _DOWN]),
        ends=np.vstack([ends, ends[has_shadow] * _DOWN]),
        radii=window.spacing * np.repeat([0.016, 0.01], [len(starts), has_shadow.sum()]),
        colours=np.vstack([colours, colours[has_shadow]]),
    )
