"""Checks that a usable MPI, DOLFINx and optional libraries are installed."""

import importlib.util
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fe_efa.errors import SimulationError

_LAUNCHERS = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "SLURM_")
_TASK_COUNTS = ("SLURM_STEP_NUM_TASKS", "PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGPIPE)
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


def outside_the_job() -> dict[str, str]:
    """The environment without the MPI launcher's variables, for a child process that is no rank."""
    return {key: text for key, text in os.environ.items() if not key.startswith(_LAUNCHERS)}


def optional_module(module: str, package: str, purpose: str) -> Any:
    """Import a module of an optional package, or raise with advice that names the `purpose`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise SimulationError(
            f"{purpose} need the package {package}, which cannot be imported ({error}): "
            f"install it with `pip install {package}`"
        ) from error


def lone_tasks(ranks: int) -> str:
    """A message if a launcher has started several tasks that MPI has not joined, and otherwise "".

    `ranks` is the size of this process's communicator.
    """
    counts = [os.environ.get(name, "") for name in _TASK_COUNTS]
    if os.environ.get("SLURM_PROCID", "0") != "0":  # a batch script itself is task 0 of all
        counts.append(os.environ.get("SLURM_NTASKS", "2"))
    tasks = max((int(count) for count in counts if count.isdigit()), default=1)
    if ranks > 1 or tasks == 1:
        return ""
    return (
        f"{tasks} tasks were started, but MPI does not join them in one communicator, so each "
        "works alone. Use the mpiexec of the MPI that mpi4py loads, or srun with --mpi=pmix or pmi2"
    )


def require_dolfinx_installed() -> None:
    """A quick `require_dolfinx`: if DOLFINx is found but not yet imported, it is not imported."""
    if "dolfinx" in sys.modules or not importlib.util.find_spec("dolfinx"):
        require_dolfinx()


@contextmanager
def _keeping_signal_handlers() -> Iterator[None]:
    """Restore the signal handlers afterwards, as importing PETSc makes any signal a crash."""
    yield
    if threading.current_thread() is threading.main_thread():
        for number in _SIGNALS:
            if (handler := signal.getsignal(number)) is not None:
                signal.signal(number, handler)


def require_dolfinx() -> None:
    """Raise with advice unless a real-valued DOLFINx 0.9 or later can be imported."""
    require_mpi()
    try:
        with _keeping_signal_handlers():
            import dolfinx
        import numpy as np
    except (ImportError, RuntimeError) as error:
        raise SimulationError(f"DOLFINx cannot be imported ({error}). {ADVICE}") from error
    if np.issubdtype(dolfinx.default_scalar_type, np.complexfloating):
        raise SimulationError(f"this DOLFINx is built for complex numbers. {ADVICE}")
    if tuple(int(part) for part in dolfinx.__version__.split(".")[:2]) < (0, 9):
        raise SimulationError(f"DOLFINx {dolfinx.__version__} is too old. {ADVICE}")
