"""How a design is made and driven: one value for the widgets, the sweeps and saved files."""
