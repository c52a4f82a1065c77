"""Lets DOLFINx be imported after this package: its wheel finds libmpi only if that is loaded."""

import importlib
import importlib.util
import sys


class _MpiFirst:
    """An import hook that finds nothing, and loads MPI just before what links against it."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> None:
        if name in ("dolfinx", "petsc4py") and importlib.util.find_spec("mpi4py"):
            importlib.import_module("mpi4py.MPI")


def load_mpi_before_dolfinx() -> None:
    """Install the import hook, if DOLFINx comes from the wheel. Nothing is loaded yet."""
    if importlib.util.find_spec("dolfinx_solver"):
        sys.meta_path.insert(0, _MpiFirst)
