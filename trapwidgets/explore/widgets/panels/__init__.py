"""The tabs and the picture of an explorer."""
