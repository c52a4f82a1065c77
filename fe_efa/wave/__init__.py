"""The macro wave solver, for any medium on any discretisation.

A `System` (system.py) holds the medium, the boundary conditions and the operator. It starts a `Run`
(solver.py), which takes the time steps of scheme.py with the terms in terms/. compiled.py
implements both for the default back ends.
"""
