"""The compiled loops. Nothing here knows an equation or a mesh."""
