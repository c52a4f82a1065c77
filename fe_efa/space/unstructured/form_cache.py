"""Compiling UFL into the package's own cache."""

import fcntl
from contextlib import suppress
from typing import Any

from mpi4py import MPI

import dolfinx

from fe_efa.support.caches import cache_folder


def compiled(compiler: Any, comm: MPI.Comm, *arguments: Any) -> Any:
    """Call `dolfinx.fem.form` or `Expression` for a mesh on `comm`. Collective.

    The cache is locked meanwhile, since ranks with meshes of their own would race for the cache.
    """
    options = dolfinx.jit.get_options()
    usual = dolfinx.jit.DOLFINX_DEFAULT_JIT_OPTIONS["cache_dir"][0]
    # Files get deleted below, so use a subfolder of any cache that the user has given DOLFINx.
    folder = cache_folder("forms", None if options["cache_dir"] == usual else options["cache_dir"])
    folder.mkdir(parents=True, exist_ok=True)
    timeout = max(options["timeout"], 300)
    with (folder / "lock").open("w") as lock:
        if comm.rank == 0:
            with suppress(OSError):  # some cluster file systems have no locks
                fcntl.flock(lock, fcntl.LOCK_EX)
                # A killed compiler leaves unfinished sources, for which FFCx would wait in vain.
                for source in folder.glob("*.c"):
                    if not source.with_suffix(".c.cached").exists():
                        source.unlink()
        return compiler(*arguments, jit_options={"cache_dir": folder, "timeout": timeout})
