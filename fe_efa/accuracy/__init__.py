"""The error of a wave: its estimate after a run, and the choices that keep it small."""
