"""`./run classroom`: the explorers and the lessons as pages in which nobody can run code."""
