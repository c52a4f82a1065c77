"""The terms of the wave equation beside its operator L: sources, boundaries, layers, dispersion.

To add a term, subclass `wave/scheme.py: Term` in a new file here, and add it to the list in
`wave/compiled.py: make_terms`. Memory variables that `Term.state` offers go into checkpoints.
"""
