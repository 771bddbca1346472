"""Exploring: recipes, saved files, sweeps, the search, views and widgets."""
