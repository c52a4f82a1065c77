"""The choice of the upscaling route: one pure function of a record of facts.

Nothing here looks at a medium or solves anything. `local_problem.py` gathers the facts. The chosen
route is run by `efa.py` if it concerns a whole field, by `upscaler.py` if it concerns several
scales, and otherwise by `one_scale.py`. Each route that solves anything has a file in `routes/`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum


class Route(Enum):
    """A way to compute effective values. The value of each member is a phrase for users."""

    BAND_LIMITED = "local averages for waves up to max_frequency"
    NO_FINE_STRUCTURE = "the medium itself where it has no fine structure"
    FIXED_AVERAGE = "micro waves with a fixed average at every point"
    SCALE_BY_SCALE = "one scale after the other"
    WAVES = "micro waves"
    WAVE_ENSEMBLE = "micro waves in random realisations"
    MEANS = "means in closed form"
    POINT_CLOUD = "means over a cloud of points"
    STATIC = "static solves"
    STATIC_ENSEMBLE = "static solves in random realisations"
    CELL_PROBLEM = "cell problems on one period"


@dataclass(frozen=True)
class Facts:
    """All that the choice of a route depends on. The defaults describe a smooth periodic medium.

    A fact that is expensive to find is a function, which is called only if the choice needs it.
    """

    # The request.
    method: str = "efa"  # or "homogenized"
    band_limited: bool = False  # the settings give max_frequency, and the medium varies
    fixed_average: bool = False  # the settings fix the kernel or its widths
    asks_for_waves: bool = False  # the settings give a parameter that only micro waves have
    always_waves: bool = False  # the back end solves micro waves wherever the equation has them

    # The equation.
    has_micro_waves: bool = True  # false for elasticity
    minimises_energy: bool = False  # true in divergence form, where static solves apply

    # The scales of the local medium.
    has_fine_structure: bool = True
    separable_scales: bool = False  # upscaling the finest scale first is valid, and cheaper
    several_scales: bool = False  # the wavelengths differ by more than a small factor
    nested: bool = False  # the medium is one of the scales of `Route.SCALE_BY_SCALE`
    unresolvable: bool = False  # known only by samples, with scales too far apart for one grid

    # The structure of the local medium.
    random: bool = False
    discontinuous: bool = False  # its spectrum shows jumps or kinks
    gridded: bool = False  # it is made from gridded data
    period_known: bool = False  # looked for only by the method "homogenized"
    long_period: bool = False  # in 2D or 3D, the period spans many wavelengths

    # Expensive facts. Layers, and A = a(x) D in non-divergence form, have a closed form.
    has_closed_form: Callable[[], bool] = lambda: False
    means_are_affordable: Callable[[], bool] = lambda: True  # within upscaling.max_work
    means_are_positive: Callable[[], bool] = lambda: True  # voids can make them singular
    has_interfaces: Callable[[], bool] = lambda: False  # jumps that static solves can take
    # A periodic medium whose contrast or steep slopes would make micro waves expensive.
    has_extreme_contrast: Callable[[], bool] = lambda: False


def choose_route(facts: Facts) -> Route:
    """The route for the facts. The first row that applies wins.

    | If                                               | Route                              |
    |--------------------------------------------------|------------------------------------|
    | max_frequency is given                           | BAND_LIMITED                       |
    | there is no fine structure                       | NO_FINE_STRUCTURE                  |
    | the average is fixed                             | FIXED_AVERAGE                      |
    | the scales can be taken apart                    | SCALE_BY_SCALE                     |
    | elastic and random                               | STATIC_ENSEMBLE                    |
    | "homogenized", smooth, with a known period       | CELL_PROBLEM, or cheaper MEANS     |
    | "homogenized" otherwise, or elastic              | the static limit, or CELL_PROBLEM  |
    | random                                           | WAVE_ENSEMBLE                      |
    | the settings or the back end ask for waves       | WAVES                              |
    | smooth, of one scale, and needs no static solves | WAVES                              |
    | otherwise                                        | the static limit, or WAVES         |

    "The static limit" is `static_limit_route`, which also cross-checks WAVES wherever it exists.

    The first four rows do not depend on the facts of later rows. So `upscale_by_efa` asks for a
    whole field with the settings alone, and `Upscaler` with the scales alone, before more is known.
    """
    if facts.band_limited:
        return Route.BAND_LIMITED
    if not facts.has_fine_structure:
        return Route.NO_FINE_STRUCTURE
    if facts.fixed_average:
        return Route.FIXED_AVERAGE
    if facts.separable_scales:
        return Route.SCALE_BY_SCALE
    if facts.random and not facts.has_micro_waves:
        return Route.STATIC_ENSEMBLE
    if facts.method == "homogenized" or not facts.has_micro_waves:
        if _suits_cell_problems(facts):
            return Route.CELL_PROBLEM
        return static_limit_route(facts) or Route.CELL_PROBLEM
    if facts.random:
        return Route.WAVE_ENSEMBLE
    if facts.asks_for_waves or facts.always_waves:
        return Route.WAVES
    static_limit = static_limit_route(facts)
    if _suits_waves(facts) and static_limit is not Route.STATIC:
        return Route.WAVES
    return static_limit or Route.WAVES


def static_limit_route(facts: Facts) -> Route | None:
    """The route straight to the limit of long averaging times; None if waves are the better way.

    Elastic media always have such a route. Their micro waves would be expensive, since the shear
    speed sets the duration, and the pressure speed the size of the box.
    """
    if facts.has_closed_form():
        if facts.means_are_affordable() and facts.means_are_positive():
            return Route.MEANS
        if not (facts.means_are_affordable() or facts.asks_for_waves):
            return Route.POINT_CLOUD
    if facts.unresolvable:
        return Route.POINT_CLOUD
    if not facts.has_micro_waves or facts.has_interfaces():
        return Route.STATIC
    if facts.asks_for_waves or facts.random or not facts.minimises_energy:
        return None
    waves_are_expensive = facts.several_scales or facts.has_extreme_contrast()
    return Route.STATIC if waves_are_expensive else None


def _suits_waves(facts: Facts) -> bool:
    return not (facts.discontinuous or facts.gridded or facts.several_scales or facts.nested)


def _suits_cell_problems(facts: Facts) -> bool:
    """In an elastic medium, the static solves on a period are the cell problems."""
    if facts.discontinuous or not (facts.period_known and facts.has_micro_waves):
        return False
    means_are_cheaper = (facts.long_period or facts.several_scales) and facts.has_closed_form()
    return not means_are_cheaper
