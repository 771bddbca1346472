"""An operating point as HTML: its verdict, a table of its traps, and its modes."""

from collections.abc import Sequence
from html import escape

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.errors import NoCrystal, NoImages
from trapwidgets.explore.views import style
from trapwidgets.explore.views.summary import paragraphs, table
from trapwidgets.ions.bonds import exchange_sentences
from trapwidgets.ions.crystal import Crystal
from trapwidgets.ions.equilibrium import zone_mesh
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.ions.summary import (
    at_least,
    can_be_loaded,
    caveats,
    good_news,
    is_nonadiabatic,
    lower_barriers,
    megahertz_text,
    true_frequencies,
    window_sentence,
)
from trapwidgets.ions.traps import Traps
from trapwidgets.wording import number, quantity

_HEADER = ("", "frequencies\n(MHz)", "depth\n(meV)", "barrier\n(meV)", "q", "")
_COLOURS = {
    "holds": style.MINIMUM,
    "cooled": style.TRAP,
    "problem": style.FAILING,
    "unknown": style.GUIDE,
}
_ALIKE = 0.02  # traps whose figures agree this well share a row
_LISTED = 9  # modes that are shown one by one


def operating_table(point: OperatingPoint) -> str:
    return verdict_html(point, point.problems) + figures_table(point)


def verdict_html(point: OperatingPoint, problems: Sequence[str]) -> str:
    """Those, or the good news. The style is inline, since it also shows without a widget."""
    if point.holds.all():
        kind = "holds" if can_be_loaded(point) else "cooled"
    elif point.verdict.fails.any():
        kind = "problem"
    else:  # there is no telling
        kind = "unknown"
    look = f"margin:4px 0;padding:2px 8px;border-left:4px solid {_COLOURS[kind]}"
    sentences = problems or [good_news(point)]
    return "".join(f'<p class="tw-{kind}" style="{look}">{escape(text)}</p>' for text in sentences)


def figures_table(point: OperatingPoint) -> str:
    """Secular frequencies, usable depth and stability of the sites and the other traps."""
    rows = _site_rows(point) + _other_rows("spurious", point.spurious)
    if point.confinement.is_static or point.design.suppression:
        rows += _other_rows("dimple", point.dimples)
    sentences = [window_sentence(point), *caveats(point)]
    if is_nonadiabatic(point).any():
        adiabatic = quantity(point.depth[is_nonadiabatic(point)].min(), "eV")
        sentences.append(
            "The table has the usable depth, which allows for the rf's heating and is good to a "
            f"factor of about 2; without the heating it would be {adiabatic}."
        )
    return table(_HEADER, rows) + paragraphs(filter(None, sentences))


def _site_rows(point: OperatingPoint) -> list[list[str]]:
    barriers = lower_barriers(point)
    states = [point.holds, point.verdict.undecided]
    figures = np.column_stack([point.secular, point.usable_depth, barriers, *states])
    rows = []
    for site, name in _named_groups("site", figures).items():
        state = "holds" if point.holds[site] else "fails"
        if point.verdict.undecided[site]:
            state = "unknown"
        rows.append(_row(name, point, site, state, barriers[site]))
    return rows


def _other_rows(kind: str, traps: Traps) -> list[list[str]]:
    figures = np.column_stack([traps.secular, traps.usable_depth, traps.stable])
    groups = _named_groups(kind, figures)
    return [_row(name, traps, index, "stable") for index, name in groups.items()]


def _named_groups(kind: str, figures: Array) -> dict[int, str]:
    """For the first of each group of traps whose `figures` (T, F) agree, the name of its row."""
    counts: dict[int, int] = {}
    for index, own in enumerate(figures):
        for first in counts:
            if np.allclose(figures[first], own, rtol=_ALIKE, atol=0, equal_nan=True):
                counts[first] += 1
                break
        else:
            counts[index] = 1
    return {
        first: f"{count} × {kind}" if count > 1 else f"{kind} {first}"
        for first, count in counts.items()
    }


def _row(
    name: str, traps: Traps, index: int, state_if_stable: str, barrier: float = np.nan
) -> list[str]:
    q = traps.q[index]
    if not traps.stable[index]:  # it has neither frequencies nor a depth
        return [name, "–", "–", "–", number(q, 2), "no well" if np.isnan(q) else "unstable"]
    secular = megahertz_text(true_frequencies(traps)[index], 3)
    usable_depth = at_least(traps, index) + number(1e3 * traps.usable_depth[index])
    to_another_well = "" if np.isnan(barrier) else number(1e3 * barrier)
    return [name, secular, usable_depth, to_another_well, number(q, 2), state_if_stable]


def crystal_of(point: OperatingPoint) -> Crystal | list[str]:
    """With one ion in each site; or else what there is to say beyond the verdict."""
    try:
        return Crystal(point) if point.holds.all() else []
    except (NoCrystal, NoImages) as error:
        return [f"The modes are unknown: {error}"]


def modes_sentences(crystal: Crystal | list[str]) -> list[str]:
    if not isinstance(crystal, Crystal):
        return crystal
    point = crystal.point
    cell = point.design.layout.cell
    hertz = crystal.frequencies if cell is None else crystal.bands(zone_mesh(cell, 6))
    megahertz = hertz / 1e6
    span = f"{number(megahertz.min(), 4)} to {number(megahertz.max(), 4)} MHz"
    if cell is not None:
        sentences = [f"Modes: {3 * len(point)} phonon bands from {span}."]
    elif len(megahertz) > _LISTED:
        sentences = [f"Modes: {len(megahertz)} from {span}."]
    else:
        sentences = [f"Modes: {', '.join(number(f, 6) for f in megahertz)} MHz."]
    return [" ".join([*sentences, *exchange_sentences(crystal.bond_list)])]
