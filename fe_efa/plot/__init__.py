"""Pictures: flat ones with Matplotlib, 3D ones with PyVista. Both load only when needed."""
