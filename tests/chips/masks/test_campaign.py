"""Random layouts with rules, gaps, controls and leads, under KLayout's checks.

A few run with the tests. For more, set MASK_CAMPAIGN to their number.
"""

import os
import warnings
from itertools import combinations

import klayout.db as db
import numpy as np
import pytest

import trapwidgets as tw

UNIT = 40  # µm
AWKWARD = [
    7,  # rounding a notch makes the rf bulge
    12,  # the width of a rounded corner hangs on where its vertices fall
    18,  # a control with a round tip
    20,  # rf with a round tip
    26,  # GEOS leaves a crack in an outline
    42,  # GEOS takes two controls that touch to overlap
    44,  # a Voronoi region comes with a stray line
    59,  # a dent in the outline, which is no neck
    63,  # a notch would cut the rf apart
    74,  # the lead misses a piece of rf
    82,  # GEOS leaves a hair on an outline
    190,  # a rounded lead ends just short of the border
]
SEEDS = sorted({*range(int(os.environ.get("MASK_CAMPAIGN", 4))), *AWKWARD})


def random_mask(seed):
    """A design with a rule, and the arguments for its mask."""
    random = np.random.default_rng(seed)
    shape = {"ratio": random.uniform(0.7, 1.4), "tilt": random.choice([0, random.uniform(0, 25)])}
    rule = random.uniform(0.06, 0.14)
    options = {"gap": random.uniform(0.01, 0.03)}
    if seed % 4 == 3:
        name = str(random.choice(["square", "triangular", "honeycomb"]))
        layout, rule = tw.Lattice.preset(name, random.uniform(0.35, 0.6), **shape), rule / 2
        options = {"gap": options["gap"] / 2, "cells": (2, 2)}
    else:
        arrange = [tw.FiniteArray.polygon, tw.FiniteArray.chain][random.integers(2)]
        layout = arrange(int(random.integers(1, 5)), random.uniform(1.2, 2.5), 1, **shape)
    design = tw.optimize(layout, min_feature=rule)
    if seed % 4 == 2:
        design = tw.add_lead(design, random.uniform(0.3, 1.2), random.uniform(0, 360))
    if random.random() < 0.6:
        options["controls"] = tw.subdivide(design, int(random.integers(2, 7)))
    return design, options


def least(pairs):
    return min((pair.distance() for pair in pairs.each()), default=np.inf)


def check_read_back(design, options, report, path):
    controls = options.get("controls", {})
    rf, ground = (tw.read_electrodes(path, UNIT * 1e-6, layer) for layer in ("rf", "ground"))
    pads = tw.read_electrodes(path, UNIT * 1e-6, "control") if controls else []
    made = tw.evaluate(tw.FiniteArray(design.layout.sites), rf, ground=[*ground, *pads])
    assert len(pads) == len(controls)
    assert [site.kappa for site in report.sites] == pytest.approx(made.kappa, rel=1e-3)
    assert made.kappa == pytest.approx(design.kappa, rel=0.01)
    assert made.nulls == pytest.approx(design.nulls, abs=0.005)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_klayout_finds_no_fault(seed, tmp_path):
    design, options = random_mask(seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "This mask does not trap")  # a tiling does not
        warnings.filterwarnings("ignore", "The lead does NOT reach")  # it is checked below
        report = tw.export(design, tmp_path / "a.gds", UNIT * 1e-6, **options)
    mask = db.Layout()
    mask.read(str(tmp_path / "a.gds"))
    steps = UNIT / mask.dbu
    regions = [db.Region(mask.top_cell().shapes(mask.layer(n, 0))).merged() for n in (1, 2, 3, 5)]
    *metal, vias = regions
    width = round(0.98 * (design.rule.min_feature - options["gap"]) * steps)
    space = round(0.99 * options["gap"] * steps)
    projection = False, db.Metrics.Projection

    for one, other in combinations(metal, 2):
        assert (one & other).is_empty()
        assert least(one.separation_check(other, space, *projection)) == np.inf
    for region in metal:
        assert least(region.width_check(width, *projection)) == np.inf
        assert least(region.space_check(space, *projection)) == np.inf
    assert vias.count() == len(report.vias) and (vias - sum(metal, db.Region())).is_empty()
    if design.layout.fixed_rf:
        rf, *_ = metal
        assert len(report.cut_off) == rf.hulls().merged().count() - 1
    if "cells" not in options:
        check_read_back(design, options, report, tmp_path / "a.gds")
    if "cells" in options or design.layout.fixed_rf:  # the report leaves out what the border cuts
        return
    for share, is_clean in (0.99, True), (1.01, False):
        asked = round(share * report.narrowest / mask.dbu)
        found = [least(region.width_check(asked, *projection)) for region in metal]
        assert (min(found) == np.inf) == is_clean
