"""What we need of the machine: a DOLFINx that we can use, and a folder for compiled code."""

import importlib.util
import os
import sys
from pathlib import Path
from typing import Any

from fe_efa.errors import SimulationError

ADVICE = (
    "Install the real-valued DOLFINx 0.11: with conda, `conda install -c conda-forge "
    'fenics-dolfinx=0.11 "petsc=*=real*"`; without conda, on Linux x86-64, install this package '
    'with its extra, `pip install ".[wheels]"`.'
)


def require_mpi() -> Any:
    """MPI's world communicator; raises with advice if there is no MPI."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise SimulationError(
            f"MPI, which comes with DOLFINx, cannot be imported ({error}). {ADVICE}"
        ) from error
    return MPI.COMM_WORLD


def cache_folder(name: str) -> Path:
    """The user's folder for compiled code of that name, which need not exist."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fe-efa" / name


def require_dolfinx_installed() -> None:
    """`require_dolfinx`, as far as that can be told without the time that an import takes."""
    if "dolfinx" in sys.modules or not importlib.util.find_spec("dolfinx"):
        require_dolfinx()


def require_dolfinx() -> None:
    """Raise with advice unless a real-valued DOLFINx 0.11 or later can be imported."""
    require_mpi()
    try:
        import dolfinx
        import numpy as np
    except (ImportError, RuntimeError) as error:
        raise SimulationError(f"DOLFINx cannot be imported ({error}). {ADVICE}") from error
    if np.issubdtype(dolfinx.default_scalar_type, np.complexfloating):
        raise SimulationError(f"this DOLFINx is built for complex numbers. {ADVICE}")
    if tuple(int(part) for part in dolfinx.__version__.split(".")[:2]) < (0, 11):
        raise SimulationError(f"DOLFINx {dolfinx.__version__} is too old. {ADVICE}")
