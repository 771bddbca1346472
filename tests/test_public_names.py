"""What programs rely on. Lines may be added to public-names.txt, but never changed or removed."""

import inspect
from functools import cache
from pathlib import Path

import pytest
import shapely

import trapwidgets as tw
from trapwidgets import lessons

LINES = [
    line
    for line in (Path(__file__).parent / "public-names.txt").read_text("utf-8").splitlines()
    if line and not line.startswith("#")
]


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    """Finds the object that a dotted name of the list stands for."""
    widgets = []

    def opened(widget):
        widgets.append(widget)
        widget.wait()
        return widget

    site, disc = tw.Site((0, 0, 1)), shapely.Point(0, 0).buffer
    makers = {
        "tw": lambda: tw,
        "lessons": lambda: lessons,
        "site": lambda: site,
        "constraint": lambda: tw.Constraint((0, 0, 1), "z", 0),
        "lattice": lambda: tw.Lattice.preset("triangular", 0.75),
        "array": lambda: tw.FiniteArray([site]),
        "electrode_set": lambda: tw.ElectrodeSet([site], {"ring": disc(3.4) - disc(0.7)}),
        "design": lambda: tw.optimize(find("lattice"), 120),
        "wired": lambda: tw.evaluate(find("electrode_set"), "ring"),
        "suppression": lambda: tw.suppress_spurious(find("design")).suppression,
        "deepening": lambda: tw.deepen(find("design"), 0).deepening,
        "rule": lambda: tw.optimize(find("array"), min_feature=0.1).rule,
        "tolerance": lambda: tw.tolerance(tw.isolated_ring(), 0.01),
        "trap": lambda: tw.find_spurious(find("design"))[0],
        "depth": lambda: tw.trap_depth(find("design"))[0],
        "point": lambda: tw.OperatingPoint(find("design")),
        "window": lambda: find("point").window,
        "compensation": lambda: tw.compensate(tw.OperatingPoint(tw.isolated_ring())),
        "shims": lambda: tw.shims(tw.OperatingPoint(tw.isolated_ring())),
        "crystal": lambda: tw.Crystal(tw.choose_drive(find("design"))),
        "found": lambda: tw.search(maximize="kappa", height=[0.3, 0.4], progress=False),
        "report": lambda: tw.export(tw.isolated_ring(), tmp_path_factory.mktemp("m") / "a.gds"),
        "view": lambda: opened(tw.view(find("design"))),
        "explorer": lambda: opened(tw.Explorer()),
        "array_explorer": lambda: opened(tw.ArrayExplorer()),
        "sweep_explorer": lambda: opened(tw.SweepExplorer(height=[0.3, 0.4])),
        "flipping_saddle": lambda: opened(lessons.FlippingSaddle()),
        "linear_program": lambda: opened(lessons.LinearProgram()),
        "paul_trap": lambda: opened(lessons.PaulTrap()),
        "ring_trap": lambda: opened(lessons.RingTrap()),
        "wave_decay": lambda: opened(lessons.WaveDecay()),
    }

    @cache
    def find(name):
        owner, _, last = name.rpartition(".")
        return getattr(find(owner), last) if owner else makers[name]()

    yield find
    for widget in widgets:
        widget.close()


def parameters(function):
    # Only the package makes a Design, and has its workings.
    return [p for p in inspect.signature(function).parameters.values() if p.name != "workings"]


def keeps_working(pinned, present):
    """Whether each call that fitted the `pinned` parameters fits `present`, and means the same."""
    by_name = {parameter.name: parameter for parameter in present}
    for place, old in enumerate(pinned):
        new = by_name.pop(old.name, None)
        if new is None or new.kind != old.kind:
            return False
        if old.kind == old.POSITIONAL_OR_KEYWORD and present[place] is not new:
            return False
        if old.default is not old.empty and new.default != old.default:
            return False
    return all(new.default is not new.empty for new in by_name.values())


@pytest.mark.parametrize("line", LINES)
def test_a_pinned_name_is_still_there(named, line):
    if " = " in line:
        name, value = line.split(" = ")
        assert named(name) == eval(value)
    elif "(" in line:
        name, arguments = line.removesuffix(")").split("(", 1)
        assert keeps_working(parameters(eval(f"lambda {arguments}: 0")), parameters(named(name)))
    else:
        owner, attributes = line.split(": ")
        for attribute in attributes.split():
            assert hasattr(named(owner), attribute), attribute


@pytest.mark.parametrize(
    ("changed", "fits"),
    [
        (lambda a, b=1, d=0, *, c=2, e=0: 0, True),
        (lambda a, d=0, b=1, *, c=2: 0, False),
        (lambda a, b=2, *, c=2: 0, False),
        (lambda a, b=1: 0, False),
        (lambda a, b=1, *, c=2, e: 0, False),
    ],
)
def test_only_additions_pass(changed, fits):
    assert keeps_working(parameters(lambda a, b=1, *, c=2: 0), parameters(changed)) == fits


def test_every_exported_name_is_pinned():
    pinned = {line.split("(")[0] for line in LINES}
    for prefix, module in ("tw", tw), ("lessons", lessons):
        assert {f"{prefix}.{name}" for name in module.__all__} <= pinned
