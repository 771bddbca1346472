"""Saved designs, masks and site tables."""
