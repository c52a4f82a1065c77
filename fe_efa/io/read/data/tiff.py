"""The pixels of TIFF files, and the pixel size in their ImageJ or OME metadata."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from fe_efa.errors import InputError, note
from fe_efa.io.read.data.contents import Column
from fe_efa.io.read.data.units import conversion
from fe_efa.support import limits
from fe_efa.support.arrays import Array


@dataclass(frozen=True)
class Picture:
    """An image (y, x) or a stack (z, y, x), with its top row first."""

    pixels: Array
    has_samples: bool = False  # whether a last axis holds grey and alpha, RGB, or RGBA
    orientation: int = 1  # from 1 to 8, as in TIFF and EXIF
    spacing: list[float] | None = None
    length_unit: str | None = None


def read_tiff(path: Path, channel: Column, stored: bool) -> Picture:
    """Read one channel of a TIFF file: as displayed, or with `stored` its raw numbers."""
    import tifffile

    with _raising_logged_errors(), tifffile.TiffFile(path) as file:
        series = _full_resolution(file, path.name)
        page = series[0].keyframe
        if len(series) == 1 and series[0].dataoffset is not None:
            kind = series[0].dtype.newbyteorder(file.byteorder)
            pixels: Array = np.memmap(path, kind, "r", series[0].dataoffset, series[0].shape)
        else:
            size = sum(one.nbytes for one in series)
            limits.require_memory(size, "the image", "save it uncompressed")
            pixels = np.stack([one.asarray() for one in series])
        axes = series[0].axes.rjust(pixels.ndim, "I")
        has_alpha = any(kind in (1, 2) for kind in page.extrasamples)
        has_samples = "S" in axes and (has_alpha or page.photometric not in (0, 1))
        pixels = _arranged(pixels, axes, has_samples, channel, path.name)
        if not stored:
            pixels, has_samples = _as_shown(pixels, has_samples, page, file.imagej_metadata or {})
        spacing, unit = _pixel_size(file, page, pixels.ndim - has_samples)
        return Picture(pixels, has_samples, page.tags.valueof("Orientation", 1), spacing, unit)


@contextmanager
def _raising_logged_errors() -> Iterator[None]:
    """Raise for the errors that tifffile only logs, such as missing pages."""
    records: list[logging.LogRecord] = []
    logger = logging.getLogger("tifffile")
    collect: Any = records.append  # as a filter it returns None, which also silences the record
    logger.addFilter(collect)
    try:
        yield
    finally:
        logger.removeFilter(collect)
    for record in records:
        if record.levelno >= logging.ERROR or "missing" in record.getMessage().lower():
            raise InputError(f"it is damaged or cut short: {record.getMessage()}")


def _full_resolution(file: Any, name: str) -> list[Any]:
    """The file's series, without overviews, thumbnails and masks."""
    found = [s for s in file.series if not (s.keyframe.is_reduced or s.keyframe.is_mask)]
    if not found:
        raise InputError("it is damaged or cut short: it holds no image")
    first, *others = found
    kept = [first]
    for other in others:
        if (other.shape, other.dtype) == (first.shape, first.dtype):
            kept.append(other)
        elif other.keyframe.size < first.keyframe.size and len(other) == 1:
            note(f"{name} also holds a smaller image, which is taken for a preview")
        else:
            raise InputError(
                f"its pages differ: {first.shape} of {first.dtype}, {other.shape} of {other.dtype}"
            )
    return kept


def _arranged(pixels: Array, axes: str, has_samples: bool, channel: Column, name: str) -> Array:
    """The pixels of one channel, with the axes (z,) y, x (, samples).

    If a file has one further axis, that is taken for z, whatever the file calls it.
    """
    last = "YXS" if has_samples else "YX"
    others = [k for k, axis in enumerate(axes) if axis not in last and pixels.shape[k] > 1]
    kept = [*others, *map(axes.index, last)]
    pixels = np.moveaxis(pixels, kept, range(len(kept))).reshape([pixels.shape[k] for k in kept])
    channels = [n for n, k in enumerate(others) if axes[k] in "CS"]
    if channel is not None:
        count = pixels.shape[channels[0]] if channels else 1
        if channel not in range(1, count + 1):
            raise InputError(f"it has channels 1 to {count}, not {channel!r}")
        return np.moveaxis(pixels, channels[0], 0)[int(channel) - 1] if channels else pixels
    if channels and (len(others) > 1 or axes[others[0]] == "S"):
        raise InputError(f"it has {pixels.shape[channels[0]]} channels: choose one with column")
    if channels:
        note(f"the channels of {name} are taken for slices along z; column would choose one")
    return pixels


def _as_shown(
    pixels: Array, has_samples: bool, page: Any, imagej: dict[str, Any]
) -> tuple[Array, bool]:
    """The pixels through the file's palette or calibration, and whether they then have samples."""
    if page.photometric == 3 and page.colormap is not None:
        colours = page.colormap.T
        if colours.max() > 255:
            colours = colours >> 8
        return colours.astype(np.uint8)[pixels.astype(np.intp)], True
    if imagej.get("cf") == 0:  # a linear calibration, which is how ImageJ stores signed numbers
        return imagej["c0"] + imagej["c1"] * pixels.astype(float), has_samples
    if page.photometric == 0 and pixels.dtype.kind == "b":  # white is zero
        return ~pixels, has_samples
    if page.photometric == 0 and pixels.dtype.kind == "u":
        pixels = 2**page.bitspersample - 1 - pixels
    if page.bitspersample in (2, 4):  # spread over 8 bits, as for PNG
        pixels = pixels * (255 // (2**page.bitspersample - 1))
    return pixels, has_samples


def _pixel_size(file: Any, page: Any, ndim: int) -> tuple[list[float] | None, str | None]:
    """The sides of a pixel along x, y and z and their unit, if the file is calibrated."""
    imagej = file.imagej_metadata or {}
    if imagej.get("unit", "pixel") != "pixel" and (ndim == 2 or "spacing" in imagej):
        unit = imagej["unit"].replace("\\u00B5", "µ")
        sides = [1 / count for count in page.resolution] + [imagej.get("spacing")]
        for k, key in enumerate(("yunit", "zunit")[: ndim - 1], 1):
            if key in imagej:
                sides[k] *= conversion(imagej[key].replace("\\u00B5", "µ"), unit, "its unit")
        return sides[:ndim], unit
    about = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels") if file.is_ome else None
    if about is not None:
        keys = [f"PhysicalSize{axis}" for axis in "XYZ"[:ndim]]
        units = {about.get(f"{key}Unit", "µm") for key in keys}
        if len(units) == 1 and all(key in about.attrib for key in keys):
            return [float(about.attrib[key]) for key in keys], units.pop()
    return None, None
