"""Depth, bought with curvature."""
