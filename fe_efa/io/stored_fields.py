"""Effective fields on disk. The format is described in docs/formats.md."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from fe_efa.equations import DIVERGENCE, NONDIVERGENCE
from fe_efa.io.atomic import read_archive, write_archive
from fe_efa.support.arrays import Array
from fe_efa.upscaling.field import (
    EffectiveField,
    Fields,
    Interpolation,
    by_group,
    interpolation_of,
    signature_of,
)
from fe_efa.upscaling.sampling.polynomials import Basis, Polynomial

if TYPE_CHECKING:
    from mpi4py import MPI

_BASIS_ARRAYS = ("centre", "half_width", "exponents")


def save_field(
    field: Fields,
    path: str | Path,
    comm: "MPI.Comm | None" = None,
) -> None:
    """Write an effective field, or one for each group, as a .npz file. Collective."""
    from mpi4py import MPI

    from fe_efa.support.ranks import on_root

    groups = []
    arrays: dict[str, Array] = {}
    for k, (group, one) in enumerate(by_group(field).items()):
        groups.append({"group": group, **_header(one)})
        arrays |= {f"{k}/{name}": array for name, array in _arrays(one).items()}
    on_root(
        comm or MPI.COMM_WORLD,
        lambda: write_archive(Path(path), "field", {"groups": groups}, arrays),
    )


def load_field(path: str | Path) -> EffectiveField | dict[str, EffectiveField]:
    """Read what `save_field` wrote, or the effective field in a results folder. Not collective."""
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
    }


def _arrays(field: EffectiveField) -> dict[str, Array]:
    interpolation = interpolation_of(field)
    arrays = {
        "points": field.points,
        "A": field.A,
        "density": field.density,
        "error_estimate": field.error_estimate,
        "labels": interpolation.labels,
        "witness": signature_of(field),
    }
    if field.standard_error is not None:
        arrays["standard_error"] = field.standard_error
    for n, polynomial in enumerate(interpolation.polynomials):
        arrays |= {f"{n}/{name}": getattr(polynomial.basis, name) for name in _BASIS_ARRAYS}
        arrays[f"{n}/coefficients"] = polynomial.coefficients
    return arrays


def _field(header: dict[str, Any], arrays: dict[str, Array]) -> EffectiveField:
    polynomials = []
    for n in range(header["patches"]):
        basis = Basis(*(arrays[f"{n}/{name}"] for name in _BASIS_ARRAYS))
        polynomials.append(Polynomial(basis, arrays[f"{n}/coefficients"]))
    equation = DIVERGENCE if header["divergence"] else NONDIVERGENCE
    return EffectiveField(
        arrays["points"],
        arrays["A"],
        arrays["density"],
        arrays["error_estimate"],
        arrays.get("standard_error"),
        header["parameters"],
        header["micro_solves"],
        equation.name,
        header["parameters"].get("max_frequency"),
        Interpolation(tuple(header["axes"]), arrays["labels"], polynomials),
        arrays["witness"],
    )
