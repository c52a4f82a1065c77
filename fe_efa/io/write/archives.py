"""Atomic replacement of files, and archives of arrays that carry a format version."""

import json
import math
import os
import zipfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from fe_efa.errors import InputError, SimulationError
from fe_efa.support.arrays import Array
from fe_efa.support.slices import Sliceable, rows_in_a_slice, slices_of

# The newest format version of each kind of file.
VERSIONS = {"results": 2, "mesh": 1, "field": 3, "checkpoint": 2, "survey": 1, "shot": 1}
_FOR_SCALARS = VERSIONS | {"results": 1, "field": 2}


def version(kind: str, is_elastic: bool = False) -> int:
    """The version to write: the oldest that can hold the file, so that older releases open it."""
    return (VERSIONS if is_elastic else _FOR_SCALARS)[kind]


@contextmanager
def replacing(path: Path, durable: bool = False) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` only if the block succeeds.

    With `durable` the data are flushed to the disk first, so that they survive a power cut too.
    """
    partial = path.with_name(f".partial-{path.name}")
    try:
        yield partial
        if durable:
            with partial.open("rb") as file:
                os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise SimulationError(f"{path} cannot be written: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_archive(
    path: Path, kind: str, header: Mapping[str, Any], arrays: Mapping[str, Sliceable]
) -> None:
    """Write a .npz file whose entry "header" is JSON text. Arrays are taken a slice at a time."""
    text = json.dumps({"format": kind, "format_version": version(kind), **header})
    with (
        replacing(path, durable=kind == "checkpoint") as partial,
        zipfile.ZipFile(partial, "w") as archive,
    ):
        for name, array in {"header": np.array(text), **arrays}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                about = {"descr": npy.dtype_to_descr(array.dtype), "shape": array.shape}
                npy.write_array_header_1_0(entry, about | {"fortran_order": False})
                pieces = (array[rows] for rows in slices_of(array)) if array.shape else [array]
                for piece in pieces:
                    entry.write(np.asarray(piece).tobytes())


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    """Turn a missing file, or any failure to read it within the block, into an `InputError`."""
    if not path.is_file():
        raise InputError(f"the {kind} file {path} does not exist")
    try:
        yield
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path} is damaged, or is not a {kind} file of fe-efa") from None


def read_archive(
    path: Path, kind: str, without: Collection[str] = ()
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays of a file from `write_archive`, except those named in `without`."""
    with _reading(path, kind), path.open("rb") as file, np.load(file) as archive:
        arrays = {name: archive[name] for name in archive if name not in without}
        header = json.loads(str(arrays.pop("header")))
    require_version(header, kind, path)
    return header, arrays


def read_in_slices(path: Path, kind: str, name: str, shape: tuple[int, ...]) -> Iterator[Array]:
    """Yield one array of a file from `write_archive` in slices of rows; it must have `shape`."""
    with (
        _reading(path, kind),
        zipfile.ZipFile(path) as archive,
        archive.open(f"{name}.npy") as entry,
    ):
        npy.read_magic(entry)
        stored, by_columns, dtype = npy.read_array_header_1_0(entry)
        if stored != shape or by_columns:
            raise ValueError
        rows = rows_in_a_slice(shape, dtype)
        for first in range(0, shape[0], rows):
            piece = (min(rows, shape[0] - first), *shape[1:])
            data = entry.read(math.prod(piece) * dtype.itemsize)
            yield np.frombuffer(data, dtype).reshape(piece)


def require_version(header: Any, kind: str, path: Path) -> None:
    """Raise unless the header is that of a file of this `kind`, in a version that can be read."""
    if not isinstance(header, dict) or header.get("format") != kind:
        raise InputError(f"{path} is not a {kind} file of fe-efa")
    if header.get("format_version") not in range(1, VERSIONS[kind] + 1):
        raise InputError(
            f"{path} has the format version {header.get('format_version')}: it needs a newer fe-efa"
        )
