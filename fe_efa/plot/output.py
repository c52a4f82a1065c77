"""Where a picture goes: into a file, a notebook or a window."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fe_efa.errors import InputError, SimulationError
from fe_efa.support.arrays import Array

DPI = 100


@contextmanager
def destination(path: str | Path | None, suffix: str) -> Iterator[Path | None]:
    """Yield the file to draw into, or None for a window.

    In a notebook and without a path, it is a temporary file with the `suffix`, which is then
    displayed.
    """
    if path is not None:
        if not Path(path).parent.is_dir():
            raise InputError(f"the folder of the picture {path} does not exist")
        yield Path(path)
    elif "ipykernel" in sys.modules and sys.modules["IPython"].get_ipython():
        from IPython.display import Image, display

        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder) / f"picture{suffix}"
            yield file
            if file.exists():
                display(Image(file.read_bytes()))
    else:
        yield None


@contextmanager
def figure(path: Path | None, size: tuple[float, float], **options: Any) -> Iterator[Any]:
    """Yield a figure of `size` inches; then write it to the path or, without one, show it."""
    if path is not None:
        made = blank(size, **options)
        yield made
        made.savefig(path, dpi=DPI)
        return
    from matplotlib import pyplot

    yield pyplot.figure(figsize=size, dpi=DPI, **options)
    pyplot.show()


def blank(size: tuple[float, float], **options: Any) -> Any:
    """A Matplotlib figure of `size` inches that belongs to no window."""
    from matplotlib.figure import Figure

    return Figure(figsize=size, dpi=DPI, **options)


def pixels_of(made: Any) -> Array:
    """The image (rows, columns, colours) of a figure from `blank`."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(made)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3]


def require_display() -> None:
    """Raise unless a window can be opened."""
    has_display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if sys.platform == "linux" and not has_display:
        raise SimulationError("there is no display to open a window on: draw into a file")
