"""Macro meshes, their partition over the ranks, and the operator on them.

`discretisation.py` states what the wave solver needs. `structured/` provides that for boxes, and
`unstructured/` for DOLFINx meshes. Both describe their tensor-product cells in one way
(`tensor_cells.py`), from which `cell_kernel.py` builds the compiled loops of `operators/`.

Throughout, a node's "place" is its index in a vector, d is the dimension and p is the degree.
"""
