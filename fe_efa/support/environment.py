"""A check that the DOLFINx at hand is one that we can use."""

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
