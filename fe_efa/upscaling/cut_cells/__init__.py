"""Coefficients for macro cells that an interface or a thin feature cuts.

Sampling a medium at the nodes would miss a bed between them, or give it the wrong thickness.
`inspection` runs these steps instead:

1. `candidates` finds the cells that may be cut.
2. `cell_lines` lays quadrature lines through them, which resolve every jump.
3. `crossings` finds the normal of the layers in each cell.
4. `projection` gives the nodes values with the right `moments` across the layers. A cell that is
not layered gets one tensor from `grains`.

`hidden_features` is a check for media without a formula, whose fine structure hides such features.
"""
