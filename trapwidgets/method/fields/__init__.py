"""Electrostatics: arrays in, arrays out."""
