"""Pictures, with PyVista for fields and Matplotlib for curves. Both load only when asked for."""
