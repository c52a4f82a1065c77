"""What can be learnt of a medium from its values alone.

- `clouds`: the sampler, which places points around centres and evaluates the medium there.
- `split`: the scale split of a callable or of gridded data, from `spectra` and `local_means`.
- `scales`, `features`: the resolution that a fine structure needs, and its thinnest features.
- `jumps`, `lattice`: points on its interfaces, and from those its periods.
- `statistics`: rough wave speeds and eigenvalues.
- `cell_means`: one tensor for each cell of a micro grid.
"""
