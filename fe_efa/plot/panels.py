"""Fields side by side, each with labelled axes and a colour bar: as an image or an animation."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fe_efa.plot.flat import arrange, inches
from fe_efa.plot.output import blank, figure, pixels_of, require_display
from fe_efa.plot.panel import Panel
from fe_efa.plot.solid import rendered
from fe_efa.support.arrays import Array

_FRAME_MILLISECONDS = 150


def draw_panels(panels: Sequence[Panel], path: Path | None) -> None:
    """Write the panels to an image, or show them in a window if there is no path."""
    if _need_opengl(panels):
        if path is None:
            require_display()
        images = _solid([panels], show=path is None)
        if images and path:
            from PIL import Image

            Image.fromarray(images[0]).save(path)
        if images is not None:
            return
        panels = _flattened(panels)
    with figure(path, inches(panels)) as made:
        arrange(made, panels)


def draw_film(frames: Sequence[Sequence[Panel]], path: Path) -> None:
    """Write an animated GIF, each of whose frames is a row of panels."""
    import imageio.v3 as iio

    images = _solid(frames) if _need_opengl(frames[0]) else None
    if images is None:
        images = []
        for panels in map(_flattened, frames):
            made = blank(inches(panels))
            arrange(made, panels)
            images.append(pixels_of(made))
    iio.imwrite(path, np.array(images), extension=".gif", duration=_FRAME_MILLISECONDS, loop=0)


def _need_opengl(panels: Sequence[Panel]) -> bool:
    return panels[0].dim == 3 or panels[0].warped


def _solid(frames: Sequence[Sequence[Panel]], show: bool = False) -> list[Array] | None:
    """The frames rendered by PyVista, or None with a warning if it cannot render here."""
    images = rendered(frames, show)
    if images is None:
        warnings.warn(
            "the picture is flat: PyVista cannot render here, as it needs a display, or the EGL or "
            "OSMesa library",
            stacklevel=4,
        )
    return images


def _flattened(panels: Sequence[Panel]) -> list[Panel]:
    """2D panels in place of 3D ones: three slices of a lone panel, or one of each of several."""
    if len(panels) == 1 and panels[0].dim == 3:
        return [panels[0].sliced(across) for across in (2, 1, 0)]
    return [replace(panel.section, warped=False) for panel in panels]
