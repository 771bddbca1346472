"""Given electrodes: what metal that was drawn, and not optimised, does at the sites."""
