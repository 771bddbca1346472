"""Saved designs and sweep files."""
