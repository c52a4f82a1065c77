"""The terms of the wave equation beside its operator L: sources, boundaries, layers, dispersion.

Each is a `wave/scheme.py: Term`. docs/architecture.md lists the files that a new one touches.
"""
