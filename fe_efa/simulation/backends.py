"""The back ends by name, and what each cannot do. Each is imported only when it is asked for."""

from fe_efa.errors import InputError, require_choice
from fe_efa.micro.backend import Backend
from fe_efa.model.problem import WaveProblem
from fe_efa.model.settings import Upscaling
from fe_efa.wave.compiled import CompiledSystem
from fe_efa.wave.system import System

BACKENDS = ("fe", "fd", "dolfinx")


def micro_backend(name: str) -> Backend:
    """The solver of micro problems in the named back end."""
    require_choice("the back end", name, BACKENDS)
    if name == "fd":
        from fe_efa.fd.micro import DIFFERENCES

        return DIFFERENCES
    if name == "dolfinx":
        from fe_efa.fenicsx.micro import DOLFINX

        return DOLFINX
    from fe_efa.micro.wave.matrix_free import MATRIX_FREE

    return MATRIX_FREE


def system_class(name: str) -> type[System]:
    """The macro solver of the named back end."""
    if name == "dolfinx":
        from fe_efa.fenicsx.run import AssembledSystem

        return AssembledSystem
    return CompiledSystem


def backend_for(problem: WaveProblem, name: str) -> str:
    """The back end that solves the problem if `name` is asked for: terms in UFL need DOLFINx."""
    return "dolfinx" if problem.terms and name == "fe" else name


def require_capable(name: str, problem: WaveProblem, settings: Upscaling) -> None:
    """Raise if the named back end lacks something that the problem or the settings ask for."""
    require_choice("the back end", name, BACKENDS)
    if name != "dolfinx":
        if problem.terms:
            raise InputError(f"terms need the back end 'dolfinx': '{name}' cannot take UFL")
        return
    asked = {
        "domain.layer": problem.layer,
        'wave.precision = "single"': problem.precision == "single",
        "upscaling.dispersion": settings.dispersion,
    }
    if lacking := [key for key, is_asked in asked.items() if is_asked]:
        remedy = "leave out terms" if problem.terms else "use the back end 'fe'"
        raise InputError(
            f"the back end 'dolfinx' does not have {' or '.join(lacking)}: go without, or {remedy}"
        )
