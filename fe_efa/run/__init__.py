"""Whole runs, in memory or into a results folder. `adaptive.py` has the pipeline that all share."""
