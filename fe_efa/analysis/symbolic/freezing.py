"""A formula without its slow variation."""

from fe_efa.analysis.symbolic.periodic_terms import PeriodicTerms, evaluate
from fe_efa.model.formulas.graph import Node, node, simplified
from fe_efa.model.media.composition import Terms
from fe_efa.support.arrays import AXES, Array


def freeze(periodic_terms: PeriodicTerms, point: Array) -> Terms:
    """The terms of the rhythms, with the slow values of the point and phases linear around it.

    One part may stand in both places, as x does in x*sin(x/eps), so each is built in two ways.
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
    """Add the part to those built, if it is needed there: if all its new operands are known."""
    if all(operand in operands for operand in part.operands):
        built[part] = simplified(part.operation, *(operands[old] for old in part.operands))
