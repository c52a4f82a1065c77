"""The error of a wave: its estimate after a run, and the choice of a mesh that keeps it small."""
