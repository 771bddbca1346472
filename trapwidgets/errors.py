"""The failures that the package itself catches. To users, each is a ValueError."""


class NoOptimum(ValueError):
    """No electrode meets the demands, or they are beyond double precision."""


class NoPolygons(ValueError):
    """An optimum's outlines cannot be polished until they make its traps."""


class NoDepth(ValueError):
    """The lowest way out of a trap was not found."""


class NoCrystal(ValueError):
    """The ions have no stable places, or are too many to work them out."""


class NoImages(ValueError):
    """Image charges are asked for, and the electrodes do not lie in a plane."""
