"""One run at a time in a results folder."""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TextIO

from mpi4py import MPI

from fe_efa.errors import InputError, note
from fe_efa.parallel.ranks import collective_errors
from fe_efa.support.environment import lone_tasks


@contextmanager
def locked(out: Path, comm: MPI.Comm) -> Iterator[None]:
    """Lock the folder `out` for the ranks of `comm`, or raise if another run has it. Collective."""
    with ExitStack() as stack:
        with collective_errors(comm):
            if comm.rank == 0:
                stack.enter_context(_made(out))
                stack.enter_context(_holding(out / ".lock", comm.size))
        yield


@contextmanager
def _made(out: Path) -> Iterator[None]:
    """After the block, remove `out` and its parents if they are new and still empty."""
    absent = [folder for folder in (out, *out.absolute().parents) if not os.path.lexists(folder)]
    try:
        yield
    finally:
        with suppress(OSError):
            for folder in absent:
                folder.rmdir()


@contextmanager
def _holding(path: Path, ranks: int) -> Iterator[None]:
    """Hold a lock on the file. The system releases it with the process, however that ends."""
    while True:
        with _opened(path) as file:
            _acquire(file, path.parent, ranks)
            # The run before may have removed this file since it was opened.
            if path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat()):
                try:
                    yield
                finally:
                    path.unlink(missing_ok=True)
                return


def _opened(path: Path) -> TextIO:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return path.open("a")
    except OSError as error:
        cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"the results cannot be written to {path.parent}: {cause}") from None


def _acquire(file: TextIO, out: Path, ranks: int) -> None:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in (errno.EAGAIN, errno.EACCES):
            note(f"the file system of {out} has no locks, so a second run into it would go unseen")
            return
        advice = lone_tasks(ranks) or "wait for it to end, or choose another --out"
        raise InputError(f"{out} is locked, as another run is writing to it: {advice}") from None
