"""Images, stacks and folders of slices, as grey levels."""

import re
from pathlib import Path

import numpy as np

from fe_efa.errors import InputError, warn
from fe_efa.io.read.data.contents import Contents, Request
from fe_efa.io.read.data.tiff import Picture, read_tiff
from fe_efa.support import limits
from fe_efa.support.arrays import Array

ENDINGS = (".png", ".tif", ".tiff", ".bmp")
_EXIF_ORIENTATION = 274


def read_image(path: Path, request: Request) -> Contents:
    """Read an image (y, x) or a stack (z, y, x), with its bottom row first."""
    pixels, picture = _grey(path, request)
    return _contents(pixels, picture, request)


def read_slices(folder: Path, request: Request) -> Contents:
    """Read the images in a folder as a stack, in the order of the numbers in their names."""
    files = slices_in(folder)
    first, _ = _grey(files[0], request)
    limits.require_memory(2 * first.nbytes * len(files), "the stack", "convert it to .npy")
    _warn_of_gaps(files)
    slices = []
    for file in files:
        try:
            pixels, _ = _grey(file, request)
        except Exception as error:
            raise InputError(f"its slice {file.name} cannot be read: {error}") from None
        if pixels.ndim != 2 or (pixels.shape, pixels.dtype) != (first.shape, first.dtype):
            raise InputError(
                f"its files are not slices of one stack: {files[0].name} has {first.shape} values "
                f"of {first.dtype}, and {file.name} has {pixels.shape} of {pixels.dtype}"
            )
        slices.append(np.array(pixels))  # a memory map would keep its file open
    stack = np.stack(slices)
    return _contents(stack, Picture(stack), request)


def slices_in(folder: Path) -> list[Path]:
    """The image files in a folder in numerical order, with slice 10 after slice 9."""
    files = [f for f in folder.iterdir() if f.suffix.lower() in ENDINGS and f.name[0] != "."]
    if not files:
        raise InputError(f"the folder {folder} holds no PNG, TIFF or BMP images")
    series = {re.sub(r"\d+", "#", file.name.lower()) for file in files}
    if len(series) > 1:
        raise InputError(
            f"the images in {folder} differ in more than their numbers: {', '.join(sorted(series))}"
        )
    return sorted(files, key=_numbers_in)


def _numbers_in(file: Path) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", file.name)]


def _warn_of_gaps(files: list[Path]) -> None:
    steps = np.diff([_numbers_in(file) for file in files], axis=0).sum(axis=1)
    if len(set(steps)) > 1:
        k = int(np.abs(steps - steps.min()).argmax())
        warn(f"slices seem to be missing between {files[k].name} and {files[k + 1].name}")


def _grey(path: Path, request: Request) -> tuple[Array, Picture]:
    """A file's grey levels with the top row first, and the `Picture` that they come from."""
    stored = bool(request.stored)
    if path.suffix.lower() in (".tif", ".tiff"):
        picture = read_tiff(path, request.column, stored)
    elif request.column is not None:
        raise InputError("column does not apply to this kind of file")
    else:
        picture = _read_bitmap(path, stored)
    pixels = _without_colour(picture.pixels) if picture.has_samples else picture.pixels
    if pixels.ndim not in (2, 3):
        raise InputError(f"it has the shape {pixels.shape}, and is neither an image nor a stack")
    if pixels.dtype == bool:
        pixels = np.where(pixels, np.uint8(1 if stored else 255), np.uint8(0))
    return _upright(pixels, picture.orientation), picture


def _read_bitmap(path: Path, stored: bool) -> Picture:
    import imagecodecs
    from PIL import Image

    data = path.read_bytes()
    with Image.open(path) as image:
        bits = data[24] if image.format == "PNG" else 8
        orientation = image.getexif().get(_EXIF_ORIENTATION, 1)
        if bits == 16:  # Pillow keeps only the high byte if there are several samples
            pixels = imagecodecs.png_decode(data)
        elif (image.mode == "P" or "transparency" in image.info) and not stored:
            pixels = np.asarray(image.convert("RGBA"))
        elif image.mode == "L" and stored:  # Pillow spreads 2 and 4 bits over 8
            pixels = np.asarray(image) // (255 // (2**bits - 1))
        else:
            pixels = np.asarray(image)
    return Picture(pixels, pixels.ndim == 3, orientation)


def _without_colour(pixels: Array) -> Array:
    """The grey levels of pixels with several samples; raises for colour or transparency."""
    if pixels.shape[-1] in (2, 4):
        if (pixels[..., -1] != pixels[..., -1].max()).any():
            raise InputError("it has transparent pixels, whose values are not defined")
        pixels = pixels[..., :-1]
    if (pixels != pixels[..., :1]).any():
        raise InputError(
            "it is in colour: save it as grey levels, one for each material. If it has a palette, "
            "stored = true gives the indices"
        )
    return pixels[..., 0]


def _upright(pixels: Array, orientation: int) -> Array:
    """The pixels turned and mirrored as their TIFF or EXIF orientation, from 1 to 8, says."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(-1, -2)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[..., ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[..., ::-1, :]
    return pixels


def _contents(pixels: Array, picture: Picture, request: Request) -> Contents:
    levels = pixels if request.stored else _in_fewest_levels(pixels)
    axes = "zyx"[-levels.ndim :]
    return Contents(levels[..., ::-1, :], picture.spacing, 0, axes, length_unit=picture.length_unit)


def _in_fewest_levels(pixels: Array) -> Array:
    """The grey levels in their simplest form, which does not depend on how an image was saved.

    Pure black and white become 0 and 1, and 8-bit levels that were widened to 16 bits become 8-bit
    again.
    """
    if pixels.dtype.kind != "u" or pixels.itemsize > 2:
        return pixels
    white = 256**pixels.itemsize - 1
    for unit in (white, white // 255):
        if unit > 1 and not any((part % unit).any() for part in pixels):
            return (pixels // unit).astype(np.uint8)
    return pixels
