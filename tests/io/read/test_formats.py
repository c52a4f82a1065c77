"""The same data give the same field in every format and compression."""

import zlib

import h5py
import nibabel
import nrrd
import numpy as np
import pytest
import pyvista
import scipy.io
import segyio
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

from fe_efa import InputError, read_field

SPACING = [0.1, 0.2, 0.4]
ORIGIN = [1.0, -2.0, 3.0]
METAIMAGE = {
    "u1": "UCHAR",
    "i2": "SHORT",
    "u2": "USHORT",
    "i4": "INT",
    "i8": "LONG_LONG",
    "f4": "FLOAT",
    "f8": "DOUBLE",
}


def as_stack(values):
    return values.T[:, ::-1]


def tiff(**options):
    def write(path, values):
        tifffile.imwrite(path, as_stack(values), photometric="minisblack", **options)

    return write


def slices(path, values):
    path.mkdir()
    for k, image in enumerate(as_stack(values)):
        tifffile.imwrite(path / f"z{k + 7}.tif", image)


def hdf5(**options):
    def write(path, values):
        with h5py.File(path, "w") as file:
            file.create_dataset("model/vp", data=values, **options)
            file["title"] = "a model"

    return write


def matlab_73(path, values):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["vp"] = values.T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def vti(path, values):
    image = pyvista.ImageData(dimensions=values.shape, spacing=SPACING, origin=ORIGIN)
    image["vp"] = values.ravel(order="F")
    image.save(path)


def metaimage(path, values, directions="1 0 0 0 1 0 0 0 1", origin=ORIGIN, spacing=SPACING):
    is_one_file = path.suffix == ".mha"
    data = values.tobytes(order="F")
    keys = {
        "ObjectType": "Image", "NDims": 3, "BinaryData": True, "CompressedData": is_one_file,
        **({"CompressedDataSize": len(zlib.compress(data))} if is_one_file else {}),
        "TransformMatrix": directions, "Offset": " ".join(map(str, origin)),
        "ElementSpacing": " ".join(map(str, spacing)), "DimSize": " ".join(map(str, values.shape)),
        "ElementType": f"MET_{METAIMAGE[values.dtype.str[1:]]}",
        "ElementDataFile": "LOCAL" if is_one_file else "v.dat",
    }  # fmt: skip
    header = "".join(f"{key} = {value}\n" for key, value in keys.items()).encode()
    path.write_bytes(header + zlib.compress(data) if is_one_file else header)
    if not is_one_file:
        path.with_name("v.dat").write_bytes(data)


def write_nrrd(path, values, steps=None, origin=ORIGIN):
    steps = np.diag(SPACING) if steps is None else steps
    header = {"space dimension": 3, "space directions": steps, "space origin": origin}
    nrrd.write(str(path), values, header)


def nifti(path, values, steps=None, origin=ORIGIN):
    affine = np.eye(4)
    affine[:3] = np.column_stack([np.diag(SPACING) if steps is None else steps.T, origin])
    nibabel.save(nibabel.Nifti1Image(values, affine, dtype=values.dtype), path)


def segy(path, values):
    segyio.tools.from_array3D(str(path), np.ascontiguousarray(values, "f4"), format=5)


BARE = {
    "v.npy": np.save,
    "v.npz": lambda path, values: np.savez_compressed(path, vp=values),
    "v.h5": hdf5(),
    "gzip.hdf5": hdf5(compression="gzip"),
    "v.mat": lambda path, values: scipy.io.savemat(path, {"vp": values, "h": 1, "name": "v"}),
    "v73.mat": matlab_73,
    "struct.mat": lambda path, values: scipy.io.savemat(path, {"model": {"vp": values}}),
    "v.sgy": segy,
    "slices": slices,
    "v.ome.tif": tiff(),
    "big.tif": tiff(bigtiff=True, byteorder=">"),
    **{
        f"{method}-{predictor}-{name}.tif": tiff(
            compression=method, predictor=predictor, byteorder=order
        )
        for method in ("lzw", "zstd", "zlib")
        for predictor, name, order in ((False, "big", ">"), (True, "little", "<"))
    },
}
PLACED = {
    "v.vti": vti, "v.vtk": vti, "v.mha": metaimage, "v.mhd": metaimage, "v.nrrd": write_nrrd,
    "v.nhdr": write_nrrd, "v.nii": nifti, "v.nii.gz": nifti,
}  # fmt: skip


def volume(shape, dtype, seed):
    """Whole numbers, which every format can hold, over most of the range of the type."""
    low, high = {"u1": (1, 254), "i2": (-30000, 30000), "u2": (1, 65000)}.get(dtype, (-2e6, 2e6))
    return np.random.default_rng(seed).integers(low, high, shape).astype(dtype)


def on_voxels(field, shape):
    return field(np.ix_(*(x + h * np.arange(n) for x, h, n in zip(ORIGIN, SPACING, shape))))


@settings(max_examples=12)
@given(st.tuples(*[st.integers(2, 7)] * 3), st.sampled_from(list(METAIMAGE)), st.integers(0, 99))
def test_every_format_gives_the_same_values_at_the_same_places(
    tmp_path_factory, shape, dtype, seed
):
    folder = tmp_path_factory.mktemp("formats")
    values = volume(shape, dtype, seed)
    for name, write in (BARE | PLACED).items():
        if dtype == "i8" and ("True" in name or "ome" in name):
            continue  # which tifffile does not write
        write(folder / name, values)
        field = read_field(folder / name, *((SPACING, ORIGIN) if name in BARE else ()))
        assert (on_voxels(field, shape) == values).all(), name
        assert field.spacing == pytest.approx(SPACING) and field.origin == pytest.approx(ORIGIN)


@pytest.mark.parametrize("name", [name for name in BARE | PLACED if name != "slices"])
def test_a_file_that_is_cut_short_is_refused(name, tmp_path):
    (BARE | PLACED)[name](tmp_path / name, volume((20, 15, 10), "f4", 0))
    largest = max(tmp_path.iterdir(), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[: largest.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match="cut short"):
        read_field(tmp_path / name, 1)


@pytest.mark.parametrize("name", ["v.mha", "v.nrrd", "v.nii"])
def test_voxels_are_put_where_their_directions_say(name, tmp_path):
    values = volume((3, 4, 5), "i2", 0)
    stored = values[::-1].transpose(1, 2, 0)  # along y, z and -x
    directions = np.array([[0, 1, 0], [0, 0, 1], [-1, 0, 0]])
    sides = np.array([0.2, 0.4, 0.1])

    def write(directions):
        if name == "v.mha":
            matrix = " ".join(map(str, directions.ravel()))
            metaimage(tmp_path / name, stored, matrix, [1.2, -2, 3], sides)
        else:
            PLACED[name](tmp_path / name, stored, directions * sides[:, None], [1.2, -2, 3])

    write(directions)
    assert (on_voxels(read_field(tmp_path / name), values.shape) == values).all()
    write(np.array([[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]]))
    with pytest.raises(InputError, match="do not lie along x, y and z: give origin"):
        read_field(tmp_path / name)
    assert (read_field(tmp_path / name, origin=0).values == stored).all()


@pytest.mark.parametrize("name", ["v.npz", "v.mat"])
def test_one_of_several_arrays_must_be_chosen(name, tmp_path):
    arrays = {"vp": np.array([1.0, 2.0]), "rho": np.array([3.0, 4.0])}
    if name == "v.npz":
        np.savez(tmp_path / name, **arrays)
    else:
        scipy.io.savemat(tmp_path / name, arrays)
    with pytest.raises(InputError, match=r"\['vp', 'rho'\]: choose one with column"):
        read_field(tmp_path / name, 1)
    assert read_field(tmp_path / name, 1, column="rho").values.tolist() == [3, 4]
