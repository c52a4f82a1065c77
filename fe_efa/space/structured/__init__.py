"""Finite elements on a box, where every node and weight has a closed form and no mesh is stored."""
