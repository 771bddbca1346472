"""Trap shapes that are left to the optimiser."""
