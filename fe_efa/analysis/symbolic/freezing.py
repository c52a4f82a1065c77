"""A formula with its slow variation frozen at a point x0: the medium of the micro problem there.

Slow values become constants, and phases become linear. For example,

    2 + x sin(x^2 / eps)    becomes    2 + x0 sin((x0^2 + 2 x0 (x - x0)) / eps).
"""

from fe_efa.analysis.symbolic.periodic_terms import PeriodicTerms, evaluate
from fe_efa.model.formulas.graph import Node, node, simplified
from fe_efa.model.media.composition import Terms
from fe_efa.support.arrays import AXES, Array


def freeze(periodic_terms: PeriodicTerms, point: Array) -> Terms:
    """The medium's expressions with the slow values of the point, and phases linear around it.

    A node may serve both as a value and in a phase, as x does in x*sin(x/eps), so each is built in
    both ways.
    """
    smooth = list(filter(periodic_terms.is_locally_smooth, periodic_terms.phase_parts))
    slopes = [slope for part in smooth for slope in periodic_terms.gradients(part)]
    needed = [*periodic_terms.slow_values, *smooth, *slopes]
    numbers = evaluate(periodic_terms.medium, needed, point[None])[0].tolist()
    at_point = dict(zip(needed, map(node, numbers)))

    as_value = {part: at_point[part] for part in periodic_terms.slow_values}
    in_phase = {part: at_point[part] for part in smooth}
    for part in smooth:
        for slope, name, x in zip(periodic_terms.gradients(part), AXES, point.tolist()):
            in_phase[part] += at_point[slope] * (node(name) - x)

    for part in periodic_terms.medium.terms.nodes:
        if part in periodic_terms.fine:
            _rebuild(part, in_phase if part in periodic_terms.repeating else as_value, as_value)
        if part in periodic_terms.gradients.oscillatory and part in as_value:
            in_phase[part] = as_value[part]
        elif not periodic_terms.is_locally_smooth(part):
            _rebuild(part, in_phase, in_phase)
    return Terms.from_roots([as_value[root] for root in periodic_terms.medium.terms.roots])


def _rebuild(part: Node, operands: dict[Node, Node], built: dict[Node, Node]) -> None:
    """Put `part` into `built` with its operands replaced from `operands`, if all are there.

    If one is missing, the node is not needed in that role.
    """
    if all(operand in operands for operand in part.operands):
        built[part] = simplified(part.operation, *(operands[old] for old in part.operands))
