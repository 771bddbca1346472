"""Colours, which also differ in lightness so that colour-blind readers can tell them apart."""

from pathlib import Path

STATIC = Path(__file__).parent / "static"

RF = "#3b7ad1"
GROUND = "#eceef2"
TRAP = "#f0a400"
SPURIOUS = "#a8225f"
MINIMUM = "#00a67a"
SADDLE = "#7f8796"
GUIDE = "#858b96"
CONTROL = "#b9bec8"
FAILING = "#e8250c"
ION = "#d1344b"

# The blocks of a scene: colour, opacity, and name in the legend.
BLOCKS = {
    "electrodes": (RF, 1.0, "rf"),
    "ground": (GROUND, 1.0, "ground"),
    "controls": (CONTROL, 1.0, "control"),
    "cover": (GUIDE, 0.12, "cover"),
    "ellipsoids": (TRAP, 1.0, "trap"),
    "spurious": (SPURIOUS, 1.0, "spurious null"),
    "minima": (MINIMUM, 1.0, "dimple"),
    "saddles": (SADDLE, 1.0, "escape saddle"),
    "guides": (GUIDE, 1.0, ""),
    "bonds": (GUIDE, 1.0, ""),
    "slice": (GUIDE, 0.9, ""),
    "isosurface": (TRAP, 0.4, ""),
    "failing": (FAILING, 1.0, "does not hold"),
    "trajectory": (ION, 1.0, "ion's flight"),
}
