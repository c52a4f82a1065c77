"""Equation-free simulation of waves in media whose fine structure is too small to mesh.

Names are imported on first use, so that importing the package loads neither MPI nor DOLFINx.
The examples in their docstrings presume `import fe_efa as fe` and `import numpy as np`.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from fe_efa.support.bootstrap import load_mpi_before_dolfinx

if sys.version_info < (3, 12):  # noqa: UP036  (a checkout is imported without pip's check)
    raise ImportError(f"fe-efa needs Python 3.12 or later, and this is {sys.version.split()[0]}")
load_mpi_before_dolfinx()

if TYPE_CHECKING:
    from fe_efa import fd
    from fe_efa.api import (
        local_average,
        reconstruct,
        solve,
        solve_micro,
        solve_shots,
        solve_survey,
        upscale,
    )
    from fe_efa.errors import AccuracyWarning, InputError, SimulationError
    from fe_efa.io.read.data.fields import read_field
    from fe_efa.io.write.exports import export, write_segy
    from fe_efa.io.write.stored_fields import load_field, save_field
    from fe_efa.io.write.stored_results import load_results
    from fe_efa.model.boundary import Dirichlet
    from fe_efa.model.box import Box
    from fe_efa.model.instruments import PointSource, Transducer
    from fe_efa.model.media.gaussian import GaussianField
    from fe_efa.model.media.gridded import GriddedField
    from fe_efa.model.media.medium import Medium, Region
    from fe_efa.model.problem import WaveProblem
    from fe_efa.model.settings import Upscaling
    from fe_efa.numerics.kernels import Kernel
    from fe_efa.plot.views import draw
    from fe_efa.results.records import MicroSolution, Reconstruction, Results, Survey
    from fe_efa.run.observers import State
    from fe_efa.run.solution import Solution
    from fe_efa.run.stepper import Stepper
    from fe_efa.upscaling.field import EffectiveField

__version__ = "0.1.0"
__all__ = [
    "AccuracyWarning", "Box", "Dirichlet", "EffectiveField", "GaussianField", "GriddedField",
    "InputError", "Kernel", "Medium", "MicroSolution", "PointSource", "Reconstruction", "Region",
    "Results", "SimulationError", "Solution", "State", "Stepper", "Survey", "Transducer",
    "Upscaling", "WaveProblem", "draw", "export", "fd", "load_field", "load_results",
    "local_average", "read_field", "reconstruct", "save_field", "solve", "solve_micro",
    "solve_shots", "solve_survey", "upscale", "write_segy",
]  # fmt: skip

_MODULES = {
    "api": "local_average reconstruct solve solve_micro solve_shots solve_survey upscale",
    "errors": "AccuracyWarning InputError SimulationError",
    "model.instruments": "PointSource Transducer",
    "io.write.exports": "export write_segy",
    "io.read.data.fields": "read_field",
    "io.write.stored_results": "load_results",
    "io.write.stored_fields": "load_field save_field",
    "numerics.kernels": "Kernel",
    "model.media.gaussian": "GaussianField",
    "model.media.gridded": "GriddedField",
    "model.media.medium": "Medium Region",
    "plot.views": "draw",
    "model.boundary": "Dirichlet",
    "model.box": "Box",
    "model.problem": "WaveProblem",
    "results.records": "MicroSolution Reconstruction Results Survey",
    "run.solution": "Solution",
    "run.stepper": "Stepper",
    "run.observers": "State",
    "model.settings": "Upscaling",
    "upscaling.field": "EffectiveField",
}


def __getattr__(name: str) -> Any:
    if name == "fd":
        return _load(name)
    for module, names in _MODULES.items():
        if name in names.split():
            return getattr(_load(module), name)
    raise AttributeError(f"module 'fe_efa' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__


def _load(module: str) -> Any:
    if module.split(".")[0] in ("api", "fd", "run"):
        importlib.import_module("fe_efa.support.environment").require_mpi()
    return importlib.import_module(f"fe_efa.{module}")
