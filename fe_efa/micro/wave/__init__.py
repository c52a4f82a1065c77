"""Micro problems as waves: finite elements applied as stencils, in a compiled time loop."""
