"""Finite arrays."""

from functools import partial

import shapely
from measuring import in_fresh_process, part, report, solve_and_peak, timed
from plain import plain_highs

import trapwidgets as tw


@part
def finite():
    array = tw.FiniteArray.polygon(3, 2, 1, region=shapely.Point(0, 0).buffer(8, quad_segs=64))
    design, ours = tw.optimize(array, 200), timed(partial(tw.optimize, array, 200))
    plain, scale = plain_highs(array, 200, (1, -1))
    figures = f"{1e3 * ours:.0f} ms, plain {plain:.1f} s, ΔC {scale / abs(design.scale) - 1:.0e}"
    report(f"three sites, {design.pattern.size:,} patches", figures, plain / ours)


@part
def growth():
    lattice = tw.Lattice.preset("triangular", 0.5)
    for count, resolution in [
        (3, 100),
        (3, 200),
        (3, 400),
        (3, 800),
        (7, None),
        (19, None),
        (37, None),
    ]:
        seconds, size, peak = in_fresh_process(
            solve_and_peak, tw.FiniteArray.piece(lattice, count), resolution
        )
        report(f"{count} sites, {size:,} patches, peak MB", f"{seconds:.2f} s", peak)
