"""The split of a medium into its fine structure and its slow variation.

The aim is the two-scale form A(x) = s(x) B(p(x), x / eps), with a slow factor s and slow parameters
p. The homogenized tensor is then s(x) B*(p(x)), so points with equal p share one micro problem. In

    A = (1 + x) (2 + y sin(2 pi x / eps))

the slow factor is 1 + x, the only slow parameter is y, and the fine structure has the period eps.

Start at `splitting.split_scales`, which returns a `scale_split.ScaleSplit` of one of two kinds:

- `symbolic/` finds s, p and the periods exactly, from the expression graph of a formula. A callable
  is first traced into a formula, if that can be done.
- `sampled/` estimates them from values alone, for other callables and for gridded data.

Either gives the `local_medium.LocalMedium` at a point, in which micro problems are solved, and an
`interface_locator.InterfaceLocator` for the jumps and thin features of the slow variation.
"""
