"""Sizes past which input is refused before anything large is allocated."""

import os
from pathlib import Path

from fe_efa.errors import InputError

FORMULA_LENGTH = 10_000  # characters
FORMULA_NESTING = 100  # open brackets
CASE_BYTES = 4 * 2**20
TABLE_BYTES = 2**30  # CSV and LAS files, which are parsed in memory
DEGREE = 16
SIMPLEX_DEGREE = {2: 3, 3: 2}  # by the dimension: the highest with a lumped mass
STEPS = 10**8
RECEIVERS = 10**6


def memory() -> int:
    """Bytes of memory on this machine, or those of its control group if they are fewer."""
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise if `size` bytes would not fit."""
    if size > memory():
        raise InputError(
            f"{what} would need about {size / 2**30:.3g} GiB of memory, and this machine has "
            f"{memory() / 2**30:.3g} GiB: {remedy}"
        )
