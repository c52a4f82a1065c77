"""The limit of long averaging times, taken directly: div(A grad u) = 0 on a box.

This is for media that jump, in which a wave solve would need a box as wide as its light cone and
a step as short as its stiffest phase asks. The energy is averaged instead of the flux.
"""
