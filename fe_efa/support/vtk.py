"""Reading with VTK, which logs its errors and goes on."""

import warnings
from pathlib import Path
from typing import Any

from fe_efa.errors import InputError


def read_with_vtk(path: Path) -> Any:
    """The PyVista data set in a file; raises if that is damaged."""
    import pyvista

    with path.open("rb") as file:
        is_legacy_text = path.suffix.lower() == ".vtk" and b"ASCII" in file.read(400)
        file.seek(-1, 2)
        if is_legacy_text and not file.read(1).isspace():
            raise InputError("it is cut short in the middle of a line")
    with (
        warnings.catch_warnings(action="ignore"),
        pyvista.VtkErrorCatcher(send_to_logging=False) as caught,
        pyvista.vtk_verbosity("off"),
    ):
        data = pyvista.read(path)
    if caught.events:
        raise InputError(f"it is damaged or cut short: {' '.join(caught.events[0].alert.split())}")
    return data
