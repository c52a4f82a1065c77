"""PyVista's data sets, from files and from arrays. PyVista is imported only when needed."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fe_efa.errors import InputError
from fe_efa.support.arrays import Array, in_three_dimensions, padded_to_3d


def read_with_vtk(path: Path) -> Any:
    """The PyVista data set in a file; raises if that is damaged, which VTK would only log."""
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


def point_cloud(points: Array, data: Mapping[str, Array]) -> Any:
    """A `pyvista.PolyData` of the points (n, d), with a row of each array at each of them."""
    import pyvista

    return _with_data(pyvista.PolyData(in_three_dimensions(points)), data)


def unstructured_grid(points: Array, cells: Array, kind: int, data: Mapping[str, Array]) -> Any:
    """A `pyvista.UnstructuredGrid` of cells (m, corners) of one VTK type, with point data."""
    import pyvista

    return _with_data(pyvista.UnstructuredGrid({kind: cells}, in_three_dimensions(points)), data)


def _with_data(dataset: Any, data: Mapping[str, Array]) -> Any:
    """Attach point data, padded to 3D as VTK's filters need, and make the first array active."""
    for name, values in data.items():
        padded = padded_to_3d(values)
        dataset.point_data[name] = padded.reshape(len(padded), -1) if padded.ndim > 1 else padded
    dataset.set_active_scalars(next(iter(data)))
    return dataset
