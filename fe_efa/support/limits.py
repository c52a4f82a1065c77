"""Sizes past which input is refused before anything large is allocated."""

import itertools
import os
import resource
from contextlib import suppress
from functools import cache
from pathlib import Path

from fe_efa.errors import InputError

FORMULA_LENGTH = 10_000  # characters
FORMULA_NESTING = 100  # open brackets
CASE_BYTES = 4 * 2**20
TABLE_BYTES = 2**30  # CSV and LAS files, which are parsed in memory
DEGREE = 16
SIMPLEX_DEGREE = {2: 3, 3: 2}  # the highest degree with a lumped mass, by dimension
STEPS = 10**8
RECEIVERS = 10**6
# Where control groups of versions 2 and 1 are mounted under /sys/fs/cgroup, and the names of the
# files that hold their memory limits.
_LIMIT_FILES = (("", "memory.max"), ("unified", "memory.max"), ("memory", "memory.limit_in_bytes"))


def memory(ranks: int = 1) -> int:
    """The bytes of memory that `ranks` ranks may use together on this machine.

    This is the physical memory, or less if the job's control group or `ulimit -v` says so.
    """
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    allowed = [total, *control_group_limits(Path("/"))]
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        allowed.append(ranks * max(address_space - _mapped_at_first(), 0))
    return min(allowed)


@cache
def _mapped_at_first() -> int:
    """The bytes of address space that the libraries take, as the first check finds them."""
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    return 0


@cache
def control_group_limits(root: Path) -> list[int]:
    """The memory limits of this process's control groups and their parents, read under `root`."""
    groups = [""]
    with suppress(OSError):
        lines = (
            line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()
        )
        groups += [path for _, names, path in lines if not names or "memory" in names.split(",")]
    found = []
    for group in groups:
        own = Path(group.lstrip("/"))
        for folder, (mount, name) in itertools.product((own, *own.parents), _LIMIT_FILES):
            with suppress(OSError, ValueError):  # no such group, or "max"
                found.append(int((root / "sys/fs/cgroup" / mount / folder / name).read_text()))
    return found


def require_memory(size: float, what: str, remedy: str, ranks: int = 1) -> None:
    """Raise if `size` bytes, shared by `ranks` ranks of this machine, would not fit in memory."""
    if size > memory(ranks):
        raise InputError(
            f"{what} would need about {size / 2**30:.3g} GiB of memory, and this machine has "
            f"{memory(ranks) / 2**30:.3g} GiB for it: {remedy}"
        )
