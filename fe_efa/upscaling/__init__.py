"""From a fine medium to an effective one.

`efa.upscale_by_efa` and `homogenized.homogenize` are the entry points. `route.py` chooses how each
tensor is computed, `routes/` has a file for each way, and `builder.py` makes the field from them.
"""
