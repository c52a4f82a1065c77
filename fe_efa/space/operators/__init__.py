"""The compiled operations of a macro step. Nothing here knows an equation or a mesh.

Each kernel is written in the small language of `kernel.py` and compiled for the processor at hand.
"""
