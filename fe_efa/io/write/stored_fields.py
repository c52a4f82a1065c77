"""Effective fields on disk. The format is described in docs/formats.md."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from fe_efa.equations import DIVERGENCE, NONDIVERGENCE
from fe_efa.io.write.archives import read_archive, version, write_archive
from fe_efa.model.media.effective import OPTIONAL_PARTS, Effective
from fe_efa.space.cells import CellValues
from fe_efa.support.arrays import Array
from fe_efa.upscaling.field import (
    EffectiveField,
    Fields,
    by_group,
    cells_of,
    checksum_of,
    has_gaps,
    interpolation_of,
    is_sample,
    values_of,
    with_gaps,
)
from fe_efa.upscaling.surrogate.patches import Interpolation
from fe_efa.upscaling.surrogate.polynomials import Basis, Polynomial

if TYPE_CHECKING:
    from mpi4py import MPI

_BASIS_ARRAYS = ("centre", "half_width", "exponents")


def save_field(
    field: Fields,
    path: str | Path,
    comm: "MPI.Comm | None" = None,
) -> None:
    """Store an effective field, so that other runs need not compute it. Collective.

    Args:
        field: An `EffectiveField`, or a dict of fields by physical group.
        path: The file, in NumPy's .npz format. It is replaced only once it is whole.
        comm: The ranks, of which the first writes; by default all.

    Example:
        >>> medium = fe.Medium("5 + 4*sin(2*pi*x/eps)", epsilon=1e-5)
        >>> fe.save_field(fe.upscale(medium, [0.3]), "layers.npz")
        >>> fe.load_field("layers.npz").A.round(2)
        array([[[3.]]])
    """
    from mpi4py import MPI

    from fe_efa.parallel.ranks import on_root

    groups = []
    arrays: dict[str, Array] = {}
    for k, (group, one) in enumerate(by_group(field).items()):
        groups.append({"group": group, **_header(one)})
        arrays |= {f"{k}/{name}": array for name, array in _arrays(one).items()}
    is_elastic = any(one.equation.is_vector for one in by_group(field).values())
    header = {"format_version": version("field", is_elastic), "groups": groups}
    on_root(comm or MPI.COMM_WORLD, lambda: write_archive(Path(path), "field", header, arrays))


def load_field(path: str | Path) -> EffectiveField | dict[str, EffectiveField]:
    """Read a stored effective field. Not collective.

    Args:
        path: A file of `save_field`, or the results folder of a run.

    Returns:
        The field, or a dict of them if the media were by physical group.

    Example:
        >>> medium = fe.Medium("5 + 4*sin(2*pi*x/eps)", epsilon=1e-5)
        >>> problem = fe.WaveProblem(fe.Box([[0, 1]], 20), medium, 0.1)
        >>> fe.save_field(fe.solve(problem).field, "layers.npz")
        >>> fe.solve(problem, field=fe.load_field("layers.npz")).summary["micro_solves"]
        0
    """
    file = Path(path)
    if file.is_dir():
        file /= "effective.npz"
    header, arrays = read_archive(file, "field")
    fields = {}
    for k, entry in enumerate(header["groups"]):
        prefix = f"{k}/"
        own = {
            name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)
        }
        fields[entry["group"]] = _field(entry, own)
    if list(fields) == ["default"]:
        return fields["default"]
    return fields


def _header(field: EffectiveField) -> dict[str, Any]:
    interpolation = interpolation_of(field)
    return {
        "axes": interpolation.axes,
        "patches": len(interpolation.polynomials),
        "parameters": field.parameters,
        "micro_solves": field.micro_solves,
        "divergence": field.divergence,
        "form": field.form,
        "sample": is_sample(field),
        "gaps": has_gaps(field),
    }


def _arrays(field: EffectiveField) -> dict[str, Array]:
    interpolation = interpolation_of(field)
    arrays = {
        "points": field.points,
        "A": field.A,
        "density": field.density,
        "error_estimate": field.error_estimate,
        "labels": interpolation.labels,
        "witness": checksum_of(field),
    }
    if field.standard_error is not None:
        arrays["standard_error"] = field.standard_error
    if field.bounds is not None:
        arrays["bounds"] = field.bounds
    arrays |= values_of(field).optional_parts
    if cells := cells_of(field):
        own = vars(cells) | {"values": cells.values.packed()}
        arrays |= {f"cells/{name}": array for name, array in own.items()}
    for n, polynomial in enumerate(interpolation.polynomials):
        arrays |= {f"{n}/{name}": getattr(polynomial.basis, name) for name in _BASIS_ARRAYS}
        arrays[f"{n}/coefficients"] = polynomial.coefficients
    return arrays


def _field(header: dict[str, Any], arrays: dict[str, Array]) -> EffectiveField:
    polynomials = []
    for n in range(header["patches"]):
        basis = Basis(*(arrays[f"{n}/{name}"] for name in _BASIS_ARRAYS))
        polynomials.append(Polynomial(basis, arrays[f"{n}/coefficients"]))
    cells = None
    if "cells/x" in arrays:
        values = Effective.unpacked(arrays["cells/values"])
        cells = CellValues(
            arrays["cells/x"], values, arrays["cells/lost"], arrays["cells/crossing"]
        )
    equation = DIVERGENCE if header["divergence"] else NONDIVERGENCE
    optional: dict[str, Any] = {name: arrays.get(name) for name in OPTIONAL_PARTS}
    field = EffectiveField(
        arrays["points"],
        arrays["A"],
        arrays["density"],
        arrays["error_estimate"],
        arrays.get("standard_error"),
        header["parameters"],
        header["micro_solves"],
        header.get("form", equation.name),
        header["parameters"].get("max_frequency"),
        arrays.get("bounds"),
        Interpolation(tuple(header["axes"]), arrays["labels"], polynomials),
        arrays["witness"],
        cells,
        header.get("sample", False),
        **optional,
    )
    return with_gaps(field, header.get("gaps", False))
