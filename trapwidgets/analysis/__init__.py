"""Questions put to a design."""
