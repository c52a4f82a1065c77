"""Static micro problems, div(A grad u) = 0 on a box: the limit of long averaging times.

They serve discontinuous media, in which a wave solve would need a box as wide as its light cone and
a time step as short as the stiffest phase asks. The energy is averaged instead of the flux.
"""
