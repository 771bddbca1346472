"""What a sweep's points cost, and what they share."""

import time

import numpy as np
from measuring import part, report

import trapwidgets as tw

LAB = {"lattice": "square", "ion": "9Be+", "unit": 40e-6, "max_voltage": 100}
MAP = {"height": np.linspace(0.25, 0.75, 20), "ratio": np.linspace(0.5, 2, 20)}
TENS = {
    "ion": [f"{mass}Ca+" for mass in range(39, 49)],
    "unit": np.linspace(30e-6, 120e-6, 10),
    "max_voltage": np.linspace(50, 230, 10),
}


def _cpu_time(parameters):
    tw.sweep(**LAB, height=0.4, progress=False)
    start = time.process_time()
    tw.sweep(**LAB | parameters, depth=True, progress=False)
    return time.process_time() - start


@part
def sweep_points():
    few = {"lattice": ["square", "triangular", "honeycomb", "kagome"], "height": [0.3, 0.45, 0.6]}
    one = _cpu_time(few)
    report("a point with bias=True, over one without", "", _cpu_time(few | {"bias": True}) / one)
    for name, values in TENS.items():
        report(f"ten of {name}, over one", "", _cpu_time(few | {name: values}) / one)


@part
def sweep_ion():
    start = time.perf_counter()
    sweeper = tw.SweepExplorer(**LAB, **MAP, second="ratio")
    sweeper.wait(3600)
    first = time.perf_counter() - start
    (menu, *_) = (part for part in _parts_of(sweeper) if getattr(part, "description", "") == "ion")
    start = time.perf_counter()
    menu.value = "40Ca+"
    sweeper.wait(3600)
    again = time.perf_counter() - start
    sweeper.close()
    report("a map for another ion, in %", f"{again:.1f} s, {first:.0f} s", 100 * again / first)


def _parts_of(widget):
    yield widget
    for child in getattr(widget, "children", ()):
        yield from _parts_of(child)
