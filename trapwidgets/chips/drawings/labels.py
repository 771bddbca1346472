"""Names for the pieces of metal, from the texts that lie on them."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from shapely import Geometry, Polygon

from trapwidgets.chips.drawings.request import Label
from trapwidgets.geometry import polygons_in

_ROUNDING = 1e-9  # relative; a label is often put right on an edge
_LISTED = 5  # names in a message


class _Piece(NamedTuple):
    """Some metal, and the texts that lie on it."""

    area: Polygon
    texts: set[str]


def by_label(
    areas: list[Polygon], drawn: list[Geometry], labels: list[Label], notes: list[str]
) -> dict[str, list[Polygon]]:
    """Each name's areas. `drawn` are the shapes that they were joined from."""
    labels = [label._replace(text=" ".join(label.text.split())) for label in labels]
    labels = [label for label in labels if label.text]
    reach = _ROUNDING * np.abs(shapely.total_bounds(areas)).max()
    pieces = _with_texts(areas, labels, reach)
    lost = {label.text for label in labels}.difference(*(piece.texts for piece in pieces))
    if lost:
        notes.append(f"labels that lie on no metal were left out: {_listed(sorted(lost))}")
    if any(len(piece.texts) > 1 for piece in pieces):
        pieces = _parted(pieces, _with_texts(polygons_in(drawn), labels, reach))

    name_of = _joined_names([piece.texts for piece in pieces])
    shared = sorted({name for text, name in name_of.items() if name != text})
    if shared:
        notes.append(f"connected metal has several labels, and is one electrode: {_listed(shared)}")
    named: dict[str, list[Polygon]] = defaultdict(list)
    unnamed = []
    for area, texts in pieces:
        if texts:
            named[name_of[min(texts)]].append(area)
        else:
            unnamed.append(area)
    unnamed.sort(key=lambda area: area.bounds)
    free_names = (f"unnamed {n}" for n in range(len(pieces)) if f"unnamed {n}" not in named)
    return dict(sorted(named.items())) | {next(free_names): [area] for area in unnamed}


def _with_texts(areas: list[Polygon], labels: list[Label], reach: float) -> list[_Piece]:
    pieces = [_Piece(area, set()) for area in areas]
    if pieces:
        points = shapely.points(np.reshape([label.point for label in labels], (-1, 2)))
        for area, label in shapely.STRtree(points).query(areas, "dwithin", reach).T:
            pieces[area].texts.add(labels[label].text)
    return pieces


def _parted(pieces: list[_Piece], shapes: list[_Piece]) -> list[_Piece]:
    """Electrodes that are drawn without gaps stay apart, if each of their shapes has one name."""
    areas = np.array([shape.area for shape in shapes], dtype=object)
    tree = shapely.STRtree(shapely.point_on_surface(areas))
    result = []
    for piece in pieces:
        within = tree.query(piece.area, "contains") if len(piece.texts) > 1 else []
        parts = [shapes[index] for index in within]
        whole = shapely.area(piece.area)
        covered = sum(shapely.area(part.area) for part in parts)
        only_abut = abs(covered - whole) <= _ROUNDING * whole
        if only_abut and all(len(part.texts) == 1 for part in parts):
            result += parts
        else:
            result.append(piece)
    return result


def _joined_names(texts: list[set[str]]) -> dict[str, str]:
    """For each text, the name of all that is connected to it, such as "a + b"."""
    order = {text: index for index, text in enumerate(sorted(set().union(*texts)))}
    links = [(order[min(names)], order[text]) for names in texts for text in names]
    if not links:
        return {}
    graph = coo_array((np.ones(len(links)), np.transpose(links)), shape=(len(order),) * 2)
    _, net_of_text = connected_components(graph, directed=False)
    nets = defaultdict(list)
    for text, net in zip(order, net_of_text, strict=True):
        nets[net].append(text)
    names: dict[str, str] = {}
    for members in nets.values():
        names |= dict.fromkeys(members, " + ".join(members))
    return names


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(map(repr, names[:_LISTED])) + more
