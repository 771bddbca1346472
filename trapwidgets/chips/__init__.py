"""To a cleanroom and back: rules, leads, controls, masks, drawings, grids and site tables."""
