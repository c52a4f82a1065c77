"""The limit of a medium that jumps: the choice of a static box at a point, and its refinement."""
