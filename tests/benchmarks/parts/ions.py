"""The verdict, and crystals."""

from functools import partial

import shapely
from measuring import part, report, timed

import trapwidgets as tw

LAYOUTS = {
    "square 0.3": tw.Lattice.preset("square", 0.3),
    "kagome 0.5": tw.Lattice.preset("kagome", 0.5),
    "three sites": tw.FiniteArray.polygon(3, 2, 1),
    "seven sites": tw.FiniteArray.piece(tw.Lattice.preset("triangular", 0.5), 7),
}


@part
def verdict():
    for name, layout in LAYOUTS.items():
        chosen = tw.choose_drive(tw.optimize(layout), "9Be+", 1e-4, bias=True)

        def fresh(layout=layout):
            return (tw.optimize(layout, progress=False),)

        def judge(design, bias, drive=("9Be+", chosen.voltage, chosen.frequency, 1e-4)):
            point = tw.OperatingPoint(design, *drive, bias=bias)
            return point.holds, point.problems, point.barrier

        depth = timed(tw.trap_depth, 3, fresh)
        for kind, bias in ("", 0), (", with a bias", chosen.bias):
            seconds = timed(partial(judge, bias=bias), 3, fresh)
            report(f"verdict, {name}{kind}", f"{1e3 * seconds:.0f} ms", seconds / depth)


@part
def crystals():
    rails = [shapely.box(-4000, y, 4000, y + 120) for y in (40, -160)]
    design = tw.evaluate(tw.FiniteArray([tw.Site((0, 0, 80))]), rails)
    static = [
        (shapely.box(x - 100, y, x + 100, y + 840), volts)
        for x, volts in ((-200, 4), (0, -6.2), (200, 4))
        for y in (160, -1000)
    ]

    def fresh_point():
        """A point remembers where its ions came to rest."""
        return (tw.OperatingPoint(design, "40Ca+", 100, 40e6, 1e-6, static=static),)

    times = {
        count: timed(partial(tw.Crystal, ions=count), 3, fresh_point) for count in (3, 10, 30, 100)
    }
    for count, seconds in times.items():
        report(f"crystal of {count}, over that of 3", f"{1e3 * seconds:.0f} ms", seconds / times[3])
