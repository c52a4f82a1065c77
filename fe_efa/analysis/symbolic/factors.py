"""Slow factors of a whole medium.

If A = s(x) B(x / eps), the homogenized tensor is s(x) B*. So (1 + x y) (2 + sin(x / eps)) needs one
micro problem, however many points there are.
"""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from fe_efa.model.formulas.graph import ONE, ZERO, Node, in_order, node, simplified


def factor_out(
    roots: Sequence[Node], fine: Collection[Node], may_extract: Callable[[Node], bool]
) -> tuple[Node, list[Node]]:
    """The slow factor common to all nonzero `roots`, or else 1; and the roots without it.

    Nodes that are not in `fine` are slow, and `may_extract` says whether such a node may be taken
    out.
    """
    split: dict[Node, tuple[Node, Node]] = {}

    def factor_and_rest(part: Node) -> tuple[Node, Node]:
        # Constants are not taken out, so that entries with a constant ratio share their factor.
        if part not in split:
            split[part] = (part, ONE) if part.number is None and may_extract(part) else (ONE, part)
        return split[part]

    for part in filter(fine.__contains__, in_order(roots)):
        first, *others = part.operands or [part]
        split[part] = (ONE, part)
        if part.operation in (np.multiply, np.divide):
            factors, rests = zip(*map(factor_and_rest, part.operands))
            split[part] = (simplified(part.operation, *factors), simplified(part.operation, *rests))
        elif (
            part.operation in (np.add, np.subtract)
            and factor_and_rest(first)[0] is factor_and_rest(others[0])[0]
        ):
            split[part] = (
                factor_and_rest(first)[0],
                node(part.operation, factor_and_rest(first)[1], factor_and_rest(others[0])[1]),
            )
        elif part.operation is np.power and others[0].number is not None:
            factor, rest = factor_and_rest(first)
            split[part] = (node(np.power, factor, *others), node(np.power, rest, *others))
        elif part.operation is np.where and first not in fine:
            factors, rests = zip(*map(factor_and_rest, others))
            split[part] = (
                simplified(np.where, first, *factors),
                simplified(np.where, first, *rests),
            )
    common = {factor_and_rest(root)[0] for root in roots if root is not ZERO}
    if len(common) != 1:
        return ONE, list(roots)
    return common.pop(), [factor_and_rest(root)[1] for root in roots]
