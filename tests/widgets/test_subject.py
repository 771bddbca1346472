import numpy as np

import trapwidgets as tw
from trapwidgets.widgets.subject import Subject, Switches


def test_the_code_for_the_best_signs_keeps_the_patches_of_an_opened_design():
    opened = tw.optimize(tw.Lattice.preset("honeycomb", 0.5), 40, "parallelogram")
    shown = Subject(opened, "design = opened").variant(Switches(best_signs=True), lambda: None)
    names = {"tw": tw, "opened": opened}
    exec(shown.code, names)
    assert names["design"].pattern.shape == (40, 40)
    np.testing.assert_allclose(names["design"].kappa, shown.design.kappa, rtol=1e-9)
