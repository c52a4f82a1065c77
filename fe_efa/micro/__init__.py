"""One micro box: its plan, its geometry, the problem on it, and the average of its flux."""
