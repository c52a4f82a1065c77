"""Files as people save them give the result of a clean one, or a message."""

import numpy as np
import pytest
import pyvista
import segyio
import tifffile
from PIL import Image
from support import DATA, needs_data

from fe_efa import AccuracyWarning, InputError, Medium, read_field
from fe_efa.media.placed import PlacedMedium

VOLUME = 1500 + 100 * np.random.default_rng(0).random((6, 5, 4))
PICTURE = np.random.default_rng(0).integers(0, 256, (4, 6)).astype(np.uint8)
CLEAN = "depth,vp,rho\n10.0,1500.5,2.1\n10.5,1600.25,2.2\n11.0,1700.0,2.3\n11.5,1800.75,2.4\n"
VP = [1500.5, 1600.25, 1700.0, 1800.75]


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
    np.save(tmp_path / "null.npy", np.where(VOLUME[1, 2, 3] == VOLUME, -999.25, VOLUME))
    medium = Medium("v^2", fields={"v": read_field(tmp_path / "null.npy", 1)})
    with pytest.warns(AccuracyWarning, match="missing data"):
        PlacedMedium(medium, 3, np.array([[0, 5], [0, 4], [0, 3]])).check_pixels()


def _as_palette(image):
    saved = Image.fromarray(255 - np.asarray(image), "L").convert("P")
    saved.putpalette(np.repeat(np.arange(255, -1, -1), 3).tolist())
    return saved


SAVED_AS = {
    "grey": lambda image: image,
    "16-bit": lambda image: Image.fromarray(np.asarray(image).astype(np.uint16) * 257),
    "palette": _as_palette,
    "RGB": lambda image: image.convert("RGB"),
    "RGBA": lambda image: image.convert("RGBA"),
}


@pytest.mark.parametrize("suffix", [".png", ".TIF"])
@pytest.mark.parametrize("mode", [*SAVED_AS, "1-bit"])
def test_images_are_the_right_way_up_however_they_were_saved(mode, suffix, tmp_path):
    path, white = tmp_path / f"i{suffix}", PICTURE > 128
    save = SAVED_AS.get(mode, lambda image: image.convert("1"))
    save(Image.fromarray(white.astype(np.uint8) * 255)).save(path)
    assert (read_field(path, 1).values == white[::-1]).all()
    if mode != "1-bit":
        save(Image.fromarray(PICTURE)).save(path)
        assert (at(read_field(path, 1), 0, 3), at(read_field(path, 1), 5, 0)) == (
            PICTURE[0, 0],
            PICTURE[3, 5],
        )


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_tiff_stack_runs_along_z(compression, tmp_path):
    tifffile.imwrite(tmp_path / "s.tiff", VOLUME, photometric="minisblack", compression=compression)
    assert at(read_field(tmp_path / "s.tiff", 1), 3, 0, 2) == VOLUME[2, -1, 3]


@pytest.mark.parametrize("options", [{"compression": "tiff_lzw"}, {"tiffinfo": {274: 4}}])
def test_tiff_compression_and_orientation_are_honoured(options, tmp_path):
    Image.fromarray(PICTURE).save(tmp_path / "i.tif", **options)
    upside_down = "tiffinfo" in options
    assert (
        read_field(tmp_path / "i.tif", 1).values == (PICTURE if upside_down else PICTURE[::-1])
    ).all()


def test_two_swapped_16_bit_values_do_not_pass_in_silence(tmp_path):
    np.repeat([1500, 3000], 50).astype(">i2").tofile(tmp_path / "v.raw")
    with pytest.raises(InputError, match="byte order"):
        read_field(tmp_path / "v.raw", 1, shape=[100], dtype="<i2")


def test_a_colour_image_is_refused(tmp_path):
    Image.fromarray(np.stack([PICTURE, PICTURE, 255 - PICTURE], axis=-1)).save(tmp_path / "c.png")
    with pytest.raises(InputError, match="in colour"):
        read_field(tmp_path / "c.png", 1)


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


def test_segy_traces_run_along_depth(tmp_path):
    segyio.tools.from_array2D(str(tmp_path / "v.sgy"), VOLUME[:, :, 0].astype("f4"))
    assert read_field(tmp_path / "v.sgy", 1).values == pytest.approx(VOLUME[:, :, 0], rel=1e-5)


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
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match="cut short"):
        read_field(path, 1)


_ROWS = CLEAN.splitlines()
VARIANTS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "capitals and units": CLEAN.replace("vp", "VP (m/s)").encode(),
    "semicolons": CLEAN.replace(",", ";").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": "\n".join(
        ",".join(f'"{c.replace(".", ",")}"' for c in row.split(",")) for row in _ROWS
    ).encode(),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace(";1", ";1.").encode(),
    "title and blank lines": (
        "Bohrung Süd, 2019\n\n" + CLEAN.replace("\n", "\n\n") + ",,\n"
    ).encode("cp1252"),
    "units row": CLEAN.replace("rho\n", "rho\nm,m/s,g/cc\n").encode(),
    "spaces": CLEAN.replace(",", "   ").encode(),
    "commented header": ("# " + CLEAN.replace(",", " ")).encode(),
    "spaced units": CLEAN.replace(",", " ").replace("depth", "depth (m)").encode(),
    "row numbers": "\n".join(f"{k or ''},{row}" for k, row in enumerate(_ROWS)).encode(),
    "other order": "\n".join(",".join(row.split(",")[::-1]) for row in _ROWS).encode(),
    "title with a number": ("Well,15,7\n" + CLEAN).encode(),
    "falling depth": "\n".join([_ROWS[0], *_ROWS[:0:-1]]).encode(),
    "missing at the ends": (
        CLEAN.replace("rho\n", "rho\n9.5,,2.0\n") + "12.0,-999.25,2.5\n"
    ).encode(),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_csv_variants_give_the_clean_result(variant, tmp_path):
    (tmp_path / "log.csv").write_bytes(VARIANTS[variant])
    field = read_field(tmp_path / "log.csv", column="vp")
    assert (list(field.values), field.origin, field.spacing) == (VP, 10, 0.5)


def test_one_column_with_decimal_commas_needs_no_options(tmp_path):
    (tmp_path / "v.csv").write_text("vp\n1,5\n2,25\n3\n")
    assert list(read_field(tmp_path / "v.csv", 1).values) == [1.5, 2.25, 3]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN, {}, "give column: vp, rho"),
        (CLEAN, {"column": "vs"}, "no column 'vs'"),
        (CLEAN[:-8], {"column": "vp"}, "line 5 has 2 columns"),
        (CLEAN.replace("1700.0", "17OO"), {"column": "vp"}, "line 4: '17OO' is not a number"),
        (CLEAN.replace("11.0", "10.5"), {"column": "vp"}, "10.5 occurs twice"),
        ("z;vp\n1;1,500\n2;1,600\n", {}, "decimal or group thousands"),
        ("z;vp\n1;950\n2;1.600\n", {}, "decimal or group thousands"),
        ("1,5\n2,5\n", {"spacing": 1}, "two columns or one number"),
        ("vp\n1\n2\n", {}, "give spacing"),
    ],
)
def test_ambiguous_or_wrong_tables_are_named(text, options, message, tmp_path):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_field(tmp_path / "log.csv", **options)


def las(rows, stop):
    header = f"~V\nVERS. 2.0:\nWRAP. NO:\n~W\nSTRT.M {rows[0][0]}:\nSTOP.M {stop}:\n"
    header += "NULL. -999.25:\n~C\nDEPT.M :\nDT.US/F :\n~A\n"
    return header + "".join(f"{depth} {value}\n" for depth, value in rows)


def test_a_falling_log_with_a_gap_is_interpolated_with_a_warning(tmp_path):
    (tmp_path / "w.LAS").write_text(
        las([(5, -999.25), (4, 80), (3, 70), (2, -999.25), (1, 50), (0, 40)], 0)
    )
    with pytest.warns(AccuracyWarning, match=r"missing values \(1\)"):
        field = read_field(tmp_path / "w.LAS", column="dt")
    assert (list(field.values), field.origin, field.spacing) == ([40, 50, 60, 70, 80], 0, 1)


def test_a_log_that_ends_before_its_header_says_is_refused(tmp_path):
    (tmp_path / "w.las").write_text(las([(0, 40), (1, 50), (2, 60)], 9))
    with pytest.raises(InputError, match="cut short"):
        read_field(tmp_path / "w.las")


@needs_data
def test_the_outside_files_have_their_documented_contents():
    assert read_field(DATA / "images/shale-orig.png", 1).values.mean() == 0.79515625
    traces = read_field(DATA / "seismic/seismicmesh_testing.segy", 1).values
    assert traces.shape == (10, 10) and sorted(traces[3, [0, -1]]) == [1500, 7000]
    log = read_field(DATA / "seismic/P-135_out.LAS", column="DT")
    assert (len(log.values), round(log.origin, 1)) == (4461, 259.2)
