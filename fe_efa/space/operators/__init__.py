"""The compiled operations of a macro step. Nothing here knows an equation or a mesh.

Each kernel is written in the small language of `jit/language.py`, and compiled for the processor at
hand. A "lane" is one entry of a SIMD vector.
"""
