"""The search for the best shapes, beside one plain optimum."""

from functools import partial

from measuring import part, report, timed

import trapwidgets as tw


@part
def shapes():
    triangular = tw.Lattice.preset("triangular", 0.7)
    scattered = [tw.Site((1.3 * (i % 3) + i**2 / 90, 1.4 * (i // 3), 1)) for i in range(7)]
    layouts = {
        "square 0.4": tw.Lattice.preset("square", 0.4),
        "honeycomb 0.6": tw.Lattice.preset("honeycomb", 0.6),
        "kagome 0.5": tw.Lattice.preset("kagome", 0.5),
        "triangle": tw.FiniteArray.polygon(3, 1, 1),
        "hexagon of 7": tw.FiniteArray.piece(triangular, 7),
        "7 scattered sites": tw.FiniteArray(scattered),
    }
    for name, layout in layouts.items():
        solve = partial(tw.optimize, layout, progress=False)
        given = timed(solve)
        free = timed(partial(solve, shapes="free"), 3)
        figures = f"{free:.2f} s, optimize {1e3 * given:.0f} ms"
        report(f"free shapes, {name}", figures, free / given)
    hexagon = tw.FiniteArray.piece(triangular, 19)
    seconds = timed(partial(tw.optimize, hexagon, shapes="free", progress=False), 1)
    report("free shapes, hexagon of 19, in s", "", seconds)
