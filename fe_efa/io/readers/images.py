"""PNG and TIFF images as grey levels."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from fe_efa.errors import InputError
from fe_efa.support import limits
from fe_efa.support.arrays import Array

_TIFFFILE_DECODES = (1, 8, 32773, 32946)  # none, deflate and PackBits; Pillow takes the others


def read_image(path: Path) -> Array:
    """The image (y, x) or stack (z, y, x), with its bottom row first.

    The same picture gives the same numbers however it was saved: black and white are 0 and 1,
    and 8-bit levels that were widened to 16 bits are 8-bit levels again. All else is as stored.
    """
    pixels, coloured = (
        _read_tiff(path) if path.suffix.lower() in (".tif", ".tiff") else _read_page(path, 0)
    )
    if coloured:
        if pixels.shape[-1] in (2, 4):
            if (pixels[..., -1] != pixels[..., -1].max()).any():
                raise InputError("it has transparent pixels, whose values are not defined")
            pixels = pixels[..., :-1]
        if (pixels != pixels[..., :1]).any():
            raise InputError("it is in colour: save it as grey levels, one for each material")
        pixels = pixels[..., 0]
    if pixels.ndim not in (2, 3):
        raise InputError(f"it has the shape {pixels.shape}, and is neither an image nor a stack")
    if pixels.dtype.kind == "u" and pixels.itemsize <= 2:
        white = 256**pixels.itemsize - 1
        for unit in dict.fromkeys((white, white // 255)):
            if unit > 1 and not any((part % unit).any() for part in pixels):
                pixels = (pixels // unit).astype(np.uint8)
                break
    return pixels[..., ::-1, :]


def _read_page(path: Path, index: int) -> tuple[Array, bool]:
    import imageio.v3 as iio

    pixels = iio.imread(path, plugin="pillow", index=index, rotate=path.suffix.lower() == ".png")
    return pixels.astype(np.uint16) if pixels.dtype == np.int32 else pixels, pixels.ndim == 3


def _read_tiff(path: Path) -> tuple[Array, bool]:
    import tifffile

    faults: list[logging.LogRecord] = []
    logger = logging.getLogger("tifffile")
    collect: Any = faults.append  # as a filter it returns None, which also silences the record
    logger.addFilter(collect)
    try:
        with tifffile.TiffFile(path) as file:
            series = file.series[0]
            page = file.pages.first
            if "C" in series.axes:
                raise InputError("it has several channels: save one of them as grey levels")
            turned = page.tags.valueof("Orientation", 1) != 1
            if turned or page.compression not in _TIFFFILE_DECODES:
                pages, coloured = zip(*(_read_page(path, k) for k in range(len(file.pages))))
                return np.stack(pages) if len(pages) > 1 else pages[0], coloured[0]
            if len(file.series) == 1 and series.dataoffset is not None:
                pixels: Array = tifffile.memmap(path, mode="r")
            else:
                limits.require_memory(
                    sum(s.nbytes for s in file.series), "the image", "save it uncompressed"
                )
                pixels = (
                    file.asarray(key=range(len(file.pages)))
                    if len(file.series) > 1
                    else series.asarray()
                )
            colours = page.colormap
            style = page.photometric
    finally:
        logger.removeFilter(collect)
    if errors := [record for record in faults if record.levelno >= logging.ERROR]:
        raise InputError(f"it is damaged or cut short: {errors[0].getMessage()}")
    if style == tifffile.PHOTOMETRIC.PALETTE and colours is not None:
        return (colours.T >> 8 * (colours.max() > 255)).astype(np.uint8)[
            pixels.astype(np.intp)
        ], True
    if style == tifffile.PHOTOMETRIC.MINISWHITE and pixels.dtype.kind in "bu":
        pixels = ~pixels
    if "S" not in series.axes:
        return pixels, False
    return np.moveaxis(pixels, series.axes.index("S") - len(series.axes), -1), True
