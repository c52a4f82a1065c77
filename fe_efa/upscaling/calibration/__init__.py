"""The choice of micro parameters for a tolerance, from solves at a few calibration points.

The widths and the grid each have a refinement sequence. A level is accepted when the next one
changes the tensor at no calibration point by more than a share of the tolerance. That change, times
a safety factor, is the level's error estimate.
"""
