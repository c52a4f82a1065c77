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
    """The file to draw into, or None for a window. A notebook then shows one with that suffix."""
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
    """One of that size in inches; on leaving, it is written to the path, or else shown."""
    if path is not None:
        made = blank(size, **options)
        yield made
        made.savefig(path, dpi=DPI)
        return
    from matplotlib import pyplot

    yield pyplot.figure(figsize=size, dpi=DPI, **options)
    pyplot.show()


def blank(size: tuple[float, float], **options: Any) -> Any:
    """A figure of that size that no window will show."""
    from matplotlib.figure import Figure

    return Figure(figsize=size, dpi=DPI, **options)


def pixels_of(made: Any) -> Array:
    """The image (rows, columns, colours) of such a figure."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(made)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3]


def require_display() -> None:
    """Raise unless a window can be opened."""
    has_display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if sys.platform == "linux" and not has_display:
        raise SimulationError("there is no display to open a window on: draw into a file")
