"""The choice of a plan for a tolerance, from pilot solves.

Widths and resolution each climb a ladder. A rung is accepted when the next one changes the tensor
at none of the pilot points by more than a share of the tolerance, and that change, with a safety
factor, is its error estimate.
"""
