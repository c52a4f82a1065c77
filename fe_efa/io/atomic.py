"""Files that are either whole or absent, and archives of arrays that carry a format version."""

import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from fe_efa.errors import InputError, SimulationError
from fe_efa.support.arrays import Array

VERSIONS = {"results": 1, "mesh": 1, "field": 2, "checkpoint": 1}


@contextmanager
def replacing(path: Path, durable: bool = False) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only once all has gone well.

    With `durable` the data are on the disk before that, so that they survive a power cut too.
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
    path: Path, kind: str, header: Mapping[str, Any], arrays: Mapping[str, Array]
) -> None:
    """Write a .npz file whose entry "header" is JSON text."""
    text = json.dumps({"format": kind, "format_version": VERSIONS[kind], **header})
    entries: dict[str, Any] = {"header": np.array(text), **arrays}
    with replacing(path, durable=kind == "checkpoint") as partial, partial.open("wb") as file:
        np.savez(file, **entries)


def read_archive(path: Path, kind: str) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays of a file from `write_archive`."""
    if not path.is_file():
        raise InputError(f"the {kind} file {path} does not exist")
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(str(arrays.pop("header")))
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path} is damaged, or is not a {kind} file of fe-efa") from None
    require_version(header, kind, path)
    return header, arrays


def require_version(header: Any, kind: str, path: Path) -> None:
    """Raise unless this release can read a file with that header."""
    if not isinstance(header, dict) or header.get("format") != kind:
        raise InputError(f"{path} is not a {kind} file of fe-efa")
    if header.get("format_version") not in range(1, VERSIONS[kind] + 1):
        raise InputError(
            f"{path} has the format version {header.get('format_version')}: it needs a newer fe-efa"
        )
