"""From a layout to a design."""
