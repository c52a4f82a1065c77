"""Macro meshes, their partition over the ranks, and the operator on them."""
