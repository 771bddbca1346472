"""Results as HTML."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

from trapwidgets.explore.views.plots import thumbnail
from trapwidgets.method.curvature import Kind, has_null, kind_of, principal_curvatures
from trapwidgets.method.design import Design
from trapwidgets.method.given.rings import kappa_hat
from trapwidgets.method.traps.depth import Depth
from trapwidgets.wording import number, point_text

KAPPA_HAT = "κ\N{COMBINING CIRCUMFLEX ACCENT}"
_LISTED = 12  # electrodes that a sentence names


def at_least(design: Design, depths: Iterable[Depth]) -> str:
    """The sign ≥ if a way out ended at the edge of the searched box, and may rise beyond it."""
    boxed = design.layout.bounds is not None
    return "≥ " if boxed and any(depth.at_boundary for depth in depths) else ""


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
    for null, kind in zip(design.nulls, kind_of(design.kappa), strict=True):
        if kind == Kind.NONE:
            ratios.append("–")
            continue
        sizes = principal_curvatures(design.field.hessian(null))
        weakest, middle, _strongest = sizes
        reference = middle if kind == Kind.LINEAR else weakest
        ratios.append(" : ".join(f"{round(size / reference, 2):g}" for size in sizes))
    return ratios


def _facts(design: Design) -> list[str]:
    layout = design.layout
    facts = []
    if design.gap is not None:
        facts.append(f"C = {design.scale:.5g}, optimal to a duality gap of {design.gap:.1g}.")
    if not layout.planar:
        facts.append(f"κ is for a distance of {layout.lengths[0]:g} to the electrodes.")
    if layout.given and design.pattern is not None:
        names = ", ".join(design.rf[:_LISTED]) or "none"
        unlisted = len(design.rf) - _LISTED
        facts.append(f"At rf: {names} and {unlisted} more." if unlisted > 0 else f"At rf: {names}.")
    return facts


def design_bundle(design: Design) -> dict[str, str]:
    """A picture and a small table, for a notebook."""
    rows = []
    for index, ratios in enumerate(frequency_ratios(design)):
        kappa = design.kappa[index]
        place = point_text(design.nulls[index]) if has_null(design)[index] else "no null"
        rows.append((index, place, number(kappa, 4), number(kappa / kappa_hat()), ratios))
    header = ("site", "null at", "κ", f"κ/{KAPPA_HAT}", "frequencies")
    text = table(header, rows) + paragraphs([*_facts(design), *design.notes])
    bundle = {"text/plain": repr(design)}
    picture = ""
    if design.layout.has_plane:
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
