"""Files as people save them give the result of a clean one, or a message."""

import numpy as np
import pytest
import pyvista
import segyio
import tifffile
from PIL import Image
from support import DATA, needs_data

from fe_efa import AccuracyWarning, InputError, Medium, read_field
from fe_efa.model.media.placed import PlacedMedium

VOLUME = 1500 + 100 * np.random.default_rng(0).random((6, 5, 4))


def at(field, *point):
    return float(field([np.asarray(c) for c in point]))


def test_npy_and_raw_files_are_memory_mapped_with_their_axis_order(tmp_path):
    np.save(tmp_path / "v.npy", VOLUME)
    VOLUME.astype(">f8").tofile(tmp_path / "v.bin")
    for name, options in (("v.npy", {}), ("v.bin", {"shape": VOLUME.shape, "dtype": ">f8"})):
        field = read_field(tmp_path / name, [1, 2, 3], [10, 20, 30], axes="zyx", **options)
        assert isinstance(field.values, np.memmap)
        assert at(field, 13.4, 21.1, 43.6) == VOLUME[5, 1, 3]
    assert at(read_field(tmp_path / "v.npy", 1, flip="y"), 0, 0, 0) == VOLUME[0, -1, 0]


@pytest.mark.parametrize("dtype", ["<f4", "<f8", "<i2", "<u2", "<i4"])
def test_the_wrong_size_or_byte_order_of_a_raw_file_is_noticed(dtype, tmp_path):
    VOLUME.astype(dtype).tofile(tmp_path / "v.raw")
    assert (
        at(read_field(tmp_path / "v.raw", 1, shape=VOLUME.shape, dtype=dtype), 0, 0, 0)
        == VOLUME.astype(dtype)[0, 0, 0]
    )
    with pytest.raises(InputError, match="byte order"):
        read_field(tmp_path / "v.raw", 1, shape=VOLUME.shape, dtype=dtype.replace("<", ">"))
    with pytest.raises(InputError, match=r"its size is \d+ bytes"):
        read_field(tmp_path / "v.raw", 1, shape=[6, 5, 5], dtype=dtype)


def test_nan_is_refused_and_null_markers_are_warned_of(tmp_path):
    np.save(tmp_path / "nan.npy", np.where(VOLUME[1, 2, 3] == VOLUME, np.nan, VOLUME))
    with pytest.raises(InputError, match=r"NaN at index \[1, 2, 3\]"):
        read_field(tmp_path / "nan.npy", 1)

    def check(value):
        np.save(tmp_path / f"{value}.npy", np.where(VOLUME[1, 2, 3] == VOLUME, value, VOLUME))
        medium = Medium("v^2", fields={"v": read_field(tmp_path / f"{value}.npy", 1)})
        PlacedMedium(medium, 3, np.array([[0, 5], [0, 4], [0, 3]])).check_pixels()

    check(999.25)  # any warning would be an error
    with pytest.warns(AccuracyWarning, match="missing data"):
        check(-999.25)


def test_two_swapped_16_bit_values_do_not_pass_in_silence(tmp_path):
    np.repeat([1500, 3000], 50).astype(">i2").tofile(tmp_path / "v.raw")
    with pytest.raises(InputError, match="byte order"):
        read_field(tmp_path / "v.raw", 1, shape=[100], dtype="<i2")


@pytest.mark.parametrize("on_cells", [False, True])
@pytest.mark.parametrize("suffix", [".vti", ".vtk"])
def test_vtk_images_bring_their_own_geometry(suffix, on_cells, tmp_path):
    image = pyvista.ImageData(
        dimensions=np.add(VOLUME.shape, on_cells), spacing=(1, 2, 3), origin=(10, 20, 30)
    )
    image["vp"] = VOLUME.ravel(order="F")
    image.save(tmp_path / f"v{suffix}")
    assert at(read_field(tmp_path / f"v{suffix}"), 12.1, 26.1, 33.1) == VOLUME[2, 3, 1]
    assert at(read_field(tmp_path / f"v{suffix}"), 12.9, 26.1, 33.1) == VOLUME[3 - on_cells, 3, 1]


@pytest.mark.parametrize("name", ["v.npy", "v.png", "v.tif", "v.vti", "v.sgy"])
def test_a_truncated_file_is_refused(name, tmp_path):
    path, plane = (
        tmp_path / name,
        np.random.default_rng(0).integers(0, 255, (60, 50)).astype(np.uint8),
    )
    image = pyvista.ImageData(dimensions=(60, 50, 1))
    image["v"] = plane.ravel()
    writers = {
        "v.npy": lambda: np.save(path, plane),
        "v.tif": lambda: tifffile.imwrite(path, [plane] * 5, photometric="minisblack"),
        "v.vti": lambda: image.save(path),
        "v.sgy": lambda: segyio.tools.from_array2D(str(path), plane.astype("f4")),
    }
    writers.get(name, lambda: Image.fromarray(plane).save(path))()
    assert read_field(path, 1).values.size >= plane.size
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match="cut short"):
        read_field(path, 1)


@needs_data
def test_the_outside_files_have_their_documented_contents():
    assert read_field(DATA / "images/shale-orig.png", 1).values.mean() == 0.79515625
    traces = read_field(DATA / "seismic/seismicmesh_testing.segy", 1).values
    assert traces.shape == (10, 10) and sorted(traces[3, [0, -1]]) == [1500, 7000]
    log = read_field(DATA / "seismic/P-135_out.LAS", column="DT")
    assert (len(log.values), round(log.origin, 1)) == (4461, 259.2)
