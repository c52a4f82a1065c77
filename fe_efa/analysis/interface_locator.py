"""Functions that lead adaptive quadrature to the jumps and thin features of a medium.

Samples would miss a thin bed such as where(abs(x - a) < 1e-9, 5, 1). But its formula holds the sum
x - a, whose sign changes in the middle of the bed, and bisection finds that from any distance.

We call an integer-valued expression such as sign(x - a) or floor(x / eps) a switch. All switches of
a medium are hashed into one piecewise constant switching function, which jumps wherever the medium
may jump or peak. `numerics.line_quadrature` refines towards the jumps of that function. For a
callable without a formula, the medium's values must serve instead.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import erf

from fe_efa.analysis.sampled.jumps import material_indicator_of
from fe_efa.model.formulas.formula import STEPS, Truth
from fe_efa.model.formulas.graph import Evaluator, Node, in_order, names_in, node
from fe_efa.model.formulas.piecewise import Piecewise
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.numerics.line_quadrature import SwitchingFunction
from fe_efa.support.arrays import AXES, Array, evenly_spread

_PERIODS = {np.sin: 2 * math.pi, np.cos: 2 * math.pi, np.tan: math.pi} | dict.fromkeys(STEPS, 1.0)
_CUTTING = (np.minimum, np.maximum, np.clip)
_STEEP = (np.exp, np.tanh, np.arctan, np.sinh, np.cosh, erf)
_THIN_RATIO = 20  # an operand with this range, or a divisor with this contrast, makes thin features
_POINTS = 256  # at which those ranges and contrasts are measured
_JUMP_SIZE = 1e3  # scales the switching function, so that no jump looks like a smooth change


def phase_of(part: Node) -> Node | None:
    """The phase in cycles of a periodic function: u / (2 pi) for sin(u). None for other nodes."""
    operation = part.operation
    if operation in _PERIODS:
        return part.operands[0] / _PERIODS[operation]
    if operation is np.mod:
        return part.operands[0] / part.operands[1]
    if operation is np.power and (part.operands[0].number or 0) < 0:  # such as (-1)^n
        return part.operands[1] / 2
    return None


@dataclass(frozen=True)
class InterfaceLocator:
    """Three functions that show where a medium changes. Each maps points (d, n) to values (n,)."""

    switching_function: SwitchingFunction  # jumps wherever the medium may jump or peak
    jump_function: SwitchingFunction | None  # the same for jumps alone; None without a formula
    material_indicator: SwitchingFunction  # the medium's values, combined into one number
    pixelated: bool = False  # whether the medium is made of pixels, and so has nothing thinner
    has_switches: bool = True  # False if the switching function is constant


def interface_locator_of(medium: PlacedMedium, points: Array) -> InterfaceLocator:
    """The locator of the whole medium, for the region that the points (n, d) sample.

    For a callable, the material indicator also serves as the switching function.
    """

    def material_indicator(x: Array) -> Array:
        return material_indicator_of(medium.sample(list(x)), x.shape[1:])

    if medium.terms.calls:
        return InterfaceLocator(material_indicator, None, material_indicator)
    return formula_locator(medium, medium.terms.roots, material_indicator, points)


def formula_locator(
    medium: PlacedMedium,
    roots: Sequence[Node],
    material_indicator: SwitchingFunction,
    points: Array,
    ignored: Collection[Node] = (),
) -> InterfaceLocator:
    """The locator of the expressions `roots`, for the region that the points (n, d) sample.

    The expressions may use the medium's coordinates, epsilons and fields. The `material_indicator`
    is stored as it is. The `ignored` nodes contribute no switches.
    """

    def combined(switches: list[Node]) -> SwitchingFunction:
        return partial(
            _switching_function,
            medium,
            Evaluator(list(dict.fromkeys(switches))),
            names_in(switches),
        )

    parts = [part for part in in_order(roots) if part not in ignored]
    faces = [face for part in parts for face in _jump_switches(part, medium)]
    may_be_thin = set(in_order(_thin_feature_operands(parts, roots, medium, points)))
    turns = [turn for part in parts if part in may_be_thin for turn in _turning_switches(part)]
    return InterfaceLocator(
        combined(faces + turns),
        combined(faces),
        material_indicator,
        medium.pixelated,
        bool(faces + turns),
    )


def _switching_function(
    medium: PlacedMedium, switches: Evaluator, names: set[str], x: Array
) -> Array:
    """A hash of the values of all switches at the points x (d, n)."""
    total: Any = np.zeros(x.shape[1:])
    for k, position in enumerate(switches(medium.inputs(list(x), names))):
        total = total + math.sqrt(k + 1.5) * position
    return _JUMP_SIZE * np.sin(np.nan_to_num(total, posinf=1.0, neginf=-1.0))


def _jump_switches(part: Node, medium: PlacedMedium) -> list[Node]:
    """Integer-valued expressions that change wherever the node `part` jumps."""
    operation = part.operation
    if isinstance(operation, Truth):
        return [part, node(np.sign, part.operands[0] - part.operands[-1])]
    if operation in (*STEPS, np.sign):
        return [part]
    if operation is np.mod:
        return [node(np.floor, part.operands[0] / part.operands[1])]
    if operation is np.arctan2:
        return [node(np.sign, part)]
    if isinstance(operation, Piecewise) and operation.pieces and operation.jumps:
        return [node(operation.switch, *part.operands)]
    if isinstance(operation, str) and (grid := medium.grids.get(operation)):
        edges = ((k, *grid.pixels(k)) for k in grid.directions)
        return [node(np.floor, (node(AXES[k]) - edge) / size) for k, edge, size, _ in edges]
    return []


def _thin_feature_operands(
    parts: list[Node], roots: Sequence[Node], medium: PlacedMedium, points: Array
) -> list[Node]:
    """The operands that the nodes `parts` may turn into thin features.

    These are the operands of comparisons, steps, cut-offs, steep functions and high powers, and
    divisors of high contrast, judged by their values at the points. The roots count as divisors,
    since a wave sees their reciprocals.
    """
    x = list(points[evenly_spread(len(points), _POINTS)].T)

    def values(operand: Node) -> Array:
        return np.nan_to_num(Evaluator([operand])(medium.inputs(x, names_in([operand])))[0])

    found: list[Node] = []
    divisors = list(dict.fromkeys(roots))
    for part in parts:
        operation = part.operation
        operands = part.operands
        exponent = operands[1].number if operation is np.power else 1.0
        cuts = isinstance(operation, Truth) or operation in (*_CUTTING, *STEPS, np.sign)
        is_steep = operation in _STEEP and np.ptp(values(operands[0])) > _THIN_RATIO
        if isinstance(operation, Piecewise):
            found.append(part)
        elif cuts or is_steep or exponent is None or abs(exponent) > _THIN_RATIO / 2:
            found += operands
        elif operation is np.divide:
            divisors.append(operands[1])
        elif operation is np.log or exponent < 0:
            divisors.append(operands[0])
    for divisor in divisors:
        sizes = np.abs(values(divisor))
        if sizes.max() > _THIN_RATIO * sizes.min():
            found.append(divisor)
    return found


def _turning_switches(part: Node) -> list[Node]:
    """Integer-valued expressions that change where `part` has an extremum, or may cause one.

    The sign of each sum is such a switch. It leads to the middle of abs(x - a) < w, or of exp(-((x
    - a)/w)^2), however small w is.
    """
    operation = part.operation
    if operation in (np.sin, np.cos, np.tan):
        return [node(np.floor, part.operands[0] / (math.pi / 2))]
    if isinstance(operation, Piecewise) and operation.pieces:
        return [node(operation.switch, *part.operands)]
    if operation in _CUTTING:
        return [node(np.sign, part.operands[0] - other) for other in part.operands[1:]]
    if operation in (np.add, np.subtract, *AXES):
        return [node(np.sign, part)]
    return []
