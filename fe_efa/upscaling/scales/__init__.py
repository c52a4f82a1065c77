"""Several scales, upscaled one after the other.

`division` says which scales go first. Their homogenized tensor is a function of the coarser scales,
and `coarser` turns that function into a formula again.
"""
