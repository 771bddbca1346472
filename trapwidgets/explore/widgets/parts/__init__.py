"""Controls, the 3D view and the background thread, which know nothing of designs' settings."""
