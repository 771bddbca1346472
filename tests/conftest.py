import os

# Small matrices are slower on several threads, and the tests already run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
import shapely
from hypothesis import Phase, settings

import trapwidgets as tw

# Shrinking a failure would solve hundreds of designs more.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=20,
    database=None,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out the tests marked as slow")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        slow = [item for item in items if item.get_closest_marker("slow")]
        config.hook.pytest_deselected(items=slow)
        items[:] = [item for item in items if item not in slow]


@pytest.fixture(scope="session")
def rails():
    metal = [shapely.box(-4000, 40, 4000, 160), shapely.box(-4000, -160, 4000, -40)]
    return tw.evaluate(tw.FiniteArray([tw.Site((0, 0, 80))]), metal)


@pytest.fixture(scope="session")
def sides():
    """The static electrodes of the reference's five-wire trap."""
    return [
        (shapely.box(x - 100, y, x + 100, y + 840), volts)
        for x, volts in ((-200, 4), (0, -6.2), (200, 4))
        for y in (160, -1000)
    ]


@pytest.fixture(scope="session")
def five_wires(rails, sides):
    return tw.OperatingPoint(rails, "40Ca+", 100, 40e6, 1e-6, static=sides)
