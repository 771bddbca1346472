"""Results as HTML."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from trapwidgets.analysis.operating_point import OperatingPoint, Traps
from trapwidgets.design import Design
from trapwidgets.layouts.electrode_set import ElectrodeSet
from trapwidgets.solve.rings import kappa_hat
from trapwidgets.views.plots import thumbnail
from trapwidgets.views.window import has_plane

KAPPA_HAT = "κ\N{COMBINING CIRCUMFLEX ACCENT}"


def number(value: float, digits: int = 3) -> str:
    return "–" if np.isnan(value) else f"{value:.{digits}g}".replace("e-0", "e-")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """An HTML table in which every cell is text."""

    def line(cells: Sequence[object], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line(row, "td") for row in rows)
    return f"<table><thead>{line(header, 'th')}</thead><tbody>{body}</tbody></table>"


def paragraphs(sentences: Iterable[str]) -> str:
    return "".join(f"<p>{escape(sentence)}</p>" for sentence in sentences)


def alert(reason: object) -> str:
    return f'<p class="tw-error" role="alert">{escape(str(reason))}</p>'


def frequency_ratios(design: Design) -> list[str]:
    """For each site, its three secular frequencies over the lowest, like "1 : 1 : 2"."""
    ratios = []
    for null in design.nulls:
        if np.isnan(null[0]):
            ratios.append("–")
            continue
        sizes = np.sort(np.abs(np.linalg.eigvalsh(design.field.hessian(null))))
        reference = sizes[0] if sizes[0] > 1e-3 * sizes[2] else sizes[1]
        ratios.append(" : ".join(f"{round(size / reference, 2):g}" for size in sizes))
    return ratios


def design_bundle(design: Design) -> dict[str, str]:
    """A picture and a small table, for a notebook."""
    rows = [
        (
            index,
            ", ".join(f"{round(x, 9) + 0:.4g}" for x in null),
            number(kappa, 4),
            number(kappa / kappa_hat()),
            ratios,
        )
        if not np.isnan(kappa)
        else (index, "no null", "–", "–", "–")
        for index, (null, kappa, ratios) in enumerate(
            zip(design.nulls, design.kappa, frequency_ratios(design), strict=True)
        )
    ]
    facts = (
        []
        if design.gap is None
        else [f"C = {design.scale:.5g}, optimal to a duality gap of {design.gap:.0e}."]
    )
    layout = design.layout
    if isinstance(layout, ElectrodeSet) and design.pattern is not None:
        more = f" and {len(design.rf) - 12} more" if len(design.rf) > 12 else ""
        facts.append(f"At rf: {', '.join(design.rf[:12]) or 'none'}{more}.")
    text = table(("site", "null at", "κ", f"κ/{KAPPA_HAT}", "frequencies"), rows) + paragraphs(
        [*facts, *design.notes]
    )
    bundle, picture = {"text/plain": repr(design)}, ""
    if has_plane(design):
        bundle["image/png"] = base64.b64encode(thumbnail(design)).decode()
        picture = (
            f'<img src="data:image/png;base64,{bundle["image/png"]}" width="300" '
            'alt="The rf electrode from above, in blue, with a triangle at each site">'
        )
    bundle["text/html"] = (
        '<div style="display:flex;flex-wrap:wrap;gap:16px;align-items:center">'
        f'{picture}<div style="max-width:36em">{text}</div></div>'
    )
    return bundle


def operating_table(point: OperatingPoint) -> str:
    """Frequencies, depth and stability of the sites and the spurious nulls; equal rows merge."""

    def rows(kind: str, traps: Traps) -> list[tuple[str, ...]]:
        try:
            depths = 1e3 * traps.depth
        except ValueError:
            depths = np.full(len(traps), np.nan)
        groups: list[list[int]] = []
        figures = np.column_stack([traps.secular, depths])
        for index in range(len(traps)):
            twin = next(
                (g for g in groups if np.allclose(figures[g[0]], figures[index], 0.02, 0, True)),
                None,
            )
            groups.append([index]) if twin is None else twin.append(index)
        return [
            (
                f"{len(group)} × {kind}"
                if len(group) > 1 or kind != "site"
                else f"site {group[0]}",
                ", ".join(number(f / 1e6) for f in traps.secular[group[0]]),
                number(depths[group[0]]),
                number(traps.q[group[0]], 2),
                "yes" if traps.stable[group[0]] else "no",
            )
            for group in groups
        ]

    header = "", "MHz", "meV", "q", "stable"
    sentences = [point._window_sentence()]
    if (point.q[point.stable] > 0.4).any():
        sentences.append(
            "Above q = 0.4 the exact frequencies are over 3 % higher than these adiabatic ones."
        )
    return table(header, rows("site", point) + rows("spurious", point.spurious)) + paragraphs(
        sentences
    )
