"""Potentials on grids from other field solvers: their files, their fields and their errors."""
