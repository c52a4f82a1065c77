"""Several scales, upscaled one after the other.

`division` says which go first. Their limit is a function of the coarser traits, and `coarser` makes
that a formula again.
"""
