"""The split into fine and slow parts for a medium that is given by formulas.

A formula is an expression graph (`model.formulas.graph`), and a variable called `part` holds one of
its nodes: a subexpression. `split.SymbolicSplit` puts the steps together:

- `tracing` turns a callable into a formula.
- `periodic_terms` finds what repeats, with wave vectors from `gradients`.
- `factors` takes out the slow factor of the whole medium.
- `commensurate` groups the periodic terms and finds their beats, with `integer_relations`.
- `freezing` fixes the slow variation at a point, which gives the medium of a micro problem.
"""
