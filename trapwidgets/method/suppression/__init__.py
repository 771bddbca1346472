"""Suppression: optima without spurious traps."""
