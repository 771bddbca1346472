"""Pictures: the scene, plots and tables."""
