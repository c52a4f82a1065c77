"""Images as their programs save them."""

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

import fe_efa as fe
from fe_efa import AccuracyWarning, InputError, Medium, read_field

VOLUME = 1500 + 100 * np.random.default_rng(0).random((6, 5, 4))
PICTURE = np.random.default_rng(0).integers(0, 256, (4, 6)).astype(np.uint8)


def at(field, *point):
    return float(field([np.asarray(c) for c in point]))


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


def test_a_colour_image_is_refused(tmp_path):
    Image.fromarray(np.stack([PICTURE, PICTURE, 255 - PICTURE], axis=-1)).save(tmp_path / "c.png")
    with pytest.raises(InputError, match="in colour"):
        read_field(tmp_path / "c.png", 1)


STACK = np.random.default_rng(1).integers(1, 250, (5, 20, 18)).astype(np.uint8)


@pytest.mark.parametrize("samples", [2, 3, 4])
def test_16_bit_pngs_keep_their_low_byte(samples, tmp_path):
    grey = np.array([[1000, 1001, 60001]], dtype=np.uint16)
    pixels = np.repeat(grey[..., None], samples, axis=-1)
    if samples != 3:
        pixels[..., -1] = 65535
    (tmp_path / "i.png").write_bytes(imagecodecs.png_encode(pixels))
    assert read_field(tmp_path / "i.png", 1).values.tolist() == grey.tolist()


@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_tiff_orientation_is_shown_as_pillow_shows_it(orientation, tmp_path):
    from PIL import ImageOps

    tifffile.imwrite(tmp_path / "i.tif", PICTURE, extratags=[(274, "H", 1, orientation, True)])
    image = Image.fromarray(PICTURE)
    image.getexif()[274] = orientation
    shown = np.asarray(ImageOps.exif_transpose(image))
    assert read_field(tmp_path / "i.tif", 1).values.tolist() == shown[::-1].tolist()


def test_overviews_are_not_taken_for_slices(tmp_path):
    with tifffile.TiffWriter(tmp_path / "i.tif") as file:
        file.write(STACK[0], metadata=None, tile=(16, 16))
        file.write(STACK[0, ::2, ::2], metadata=None, subfiletype=1)
        file.write(STACK[0, ::5, ::5], metadata=None, subfiletype=1)
    assert (read_field(tmp_path / "i.tif", 1).values == STACK[0, ::-1]).all()


def test_imagej_and_ome_stacks_bring_their_voxel_size(tmp_path):
    about = {"axes": "ZYX", "spacing": 3.0, "unit": "um"}
    tifffile.imwrite(tmp_path / "j.tif", STACK, imagej=True, resolution=(4, 2), metadata=about)
    about = {"axes": "ZYX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 3.0}
    tifffile.imwrite(tmp_path / "o.ome.tif", STACK, metadata=about)
    for name in ("j.tif", "o.ome.tif"):
        field = read_field(tmp_path / name, length_unit="mm")
        assert field.spacing == pytest.approx([0.25e-3, 0.5e-3, 3e-3])


def test_one_of_several_channels_must_be_chosen(tmp_path):
    both = np.stack([STACK, STACK // 2], axis=1)
    tifffile.imwrite(tmp_path / "i.tif", both, imagej=True, metadata={"axes": "ZCYX"})
    with pytest.raises(InputError, match="2 channels: choose one with column"):
        read_field(tmp_path / "i.tif", 1)
    assert (read_field(tmp_path / "i.tif", 1, column=2).values == STACK[:, ::-1] // 2).all()


def test_imagejs_signed_numbers_are_signed_again(tmp_path):
    about = {"cf": 0, "c0": -32768.0, "c1": 1.0}
    tifffile.imwrite(tmp_path / "i.tif", np.uint16([[31768, 32770]]), imagej=True, metadata=about)
    assert read_field(tmp_path / "i.tif", 1).values.tolist() == [[-1000, 2]]


def test_a_folder_of_slices_is_stacked_by_number_and_its_faults_are_named(tmp_path):
    for k, pixels in enumerate(STACK, 8):
        Image.fromarray(pixels).save(tmp_path / f"slice{k}.png")
    (tmp_path / "scan.log").write_text("not a slice")
    assert (read_field(tmp_path, 1).values == STACK[:, ::-1]).all()
    (tmp_path / "slice10.png").unlink()
    with pytest.warns(AccuracyWarning, match="missing between slice9.png and slice11.png"):
        read_field(tmp_path, 1)
    Image.fromarray(PICTURE).save(tmp_path / "slice10.png")
    with pytest.raises(InputError, match=r"slice10.png has \(4, 6\)"):
        read_field(tmp_path, 1)


def test_a_blank_slice_does_not_change_the_levels_of_the_others(tmp_path):
    for k, level in enumerate([255, 100]):
        Image.fromarray(np.full((2, 2), level, np.uint8)).save(tmp_path / f"{k}.tif")
    assert read_field(tmp_path, 1).values[:, 0, 0].tolist() == [255, 100]


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_the_stored_values_are_the_indices_of_a_palette(suffix, tmp_path):
    image = Image.fromarray(np.uint8([[0, 1, 2]])).convert("P")
    image.putpalette([255, 0, 0, 0, 255, 0, 0, 0, 255])
    image.save(tmp_path / f"i{suffix}")
    assert read_field(tmp_path / f"i{suffix}", 1, stored=True).values.tolist() == [[0, 1, 2]]
    with pytest.raises(InputError, match="stored = true"):
        read_field(tmp_path / f"i{suffix}", 1)


@pytest.mark.parametrize("test", ["g == 255", "g > 128", "g/255 >= 0.5", "not g != 255"])
def test_a_comparison_with_a_level_that_was_remapped_gets_a_warning(test, tmp_path):
    tifffile.imwrite(tmp_path / "g.tif", np.uint8([[0, 0, 255, 255]] * 4))

    def upscaled(**options):
        fields = {"g": read_field(tmp_path / "g.tif", 1, tile=True, **options)}
        medium = Medium(f"where({test}, 10, 1)", form="divergence", fields=fields)
        return fe.upscale(medium, [[500, 500]]).A[0]

    with pytest.warns(AccuracyWarning, match="never reaches: its values are 0, 1"):
        upscaled()
    assert upscaled(stored=True) == pytest.approx(np.diag([20 / 11, 5.5]), abs=1e-6)
