"""From a design to a mask."""
