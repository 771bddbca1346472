"""Pictures and widgets. Only this part loads VTK, matplotlib and ipywidgets."""
