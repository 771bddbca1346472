"""Constraints so close together that their rows are nearly dependent."""

import numpy as np
import pytest

import trapwidgets as tw


def linear(x, y, along):
    across = np.array([-np.sin(along), np.cos(along), 0])
    return tw.Site((x, y, 1), np.diag([0, 0, 1.0]) - np.outer(across, across))


def along_a_path(layout, path, resolution):
    nulls = [tw.Constraint(point, axis, 0, 0) for point in path for axis in "xyz"]
    design = tw.optimize(layout, resolution, constraints=nulls)
    assert design.gap < 1e-6
    assert np.abs(design.field.gradient(path)).max() < 1e-8 * abs(design.scale)
    return design


def test_an_x_junction():
    arms = np.arange(4) * np.pi / 2
    sites = [linear(r * np.cos(t), r * np.sin(t), t) for t in arms for r in (3, 4, 5)]
    path = [(r * np.cos(t), r * np.sin(t), 1) for t in arms for r in np.arange(0.25, 3, 0.25)]
    design = along_a_path(tw.FiniteArray(sites), [(0, 0, 1), *path], 100)
    # Where two lines of nulls cross, Laplace's equation leaves no curvature.
    assert np.abs(design.field.hessian((0, 0, 1))).max() < 1e-3 * abs(design.scale)


@pytest.mark.parametrize("step", [0.1, 0.03])
def test_a_line_of_nulls_holds_between_its_points(step):
    path = [(x, 0, 1) for x in np.arange(step, 3, step)]
    design = along_a_path(tw.Lattice([[3, 0], [0, 3]], [linear(0, 0, 0)]), path, 60)
    between = np.array(path) - [step / 2, 0, 0]
    assert np.abs(design.field.gradient(between)).max() < 1e-8 * abs(design.scale)


def test_close_constraints_that_contradict_each_other():
    path = [tw.Constraint((x, 0, 2), "z", 0, 0) for x in np.arange(0, 3, 0.05)]
    odd = tw.Constraint((1.025, 0, 2), "z", 0.01, 0.01)
    with pytest.raises(ValueError, match="infeasible"):
        tw.optimize(tw.FiniteArray([tw.Site((0, 0, 1))]), 60, constraints=[*path, odd])
