"""Static micro problems: the choice of a box at a point, and the refinement of its grid."""
