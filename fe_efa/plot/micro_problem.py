"""The picture of one micro problem: what goes in, what happens, and what comes out."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fe_efa.numerics.mesh_layout import Layout
from fe_efa.plot.panel import Overlay, Panel, spanning, symmetric
from fe_efa.plot.sheet import draw_sheet
from fe_efa.results.records import MicroSolution


def draw_micro(micro: MicroSolution, layout: Layout, path: Path | None) -> None:
    """Draw a micro solution on its mesh: the medium, the response, the corrector and the flux."""
    values = micro.values
    half_width = np.minimum(micro.parameters["eta"] / 2, np.abs(layout.points).max(axis=0))
    overlay = Overlay(undamped=np.outer(half_width, [-1, 1]))
    limits = symmetric(values["response"], values["corrector"])
    titles = {
        "A11": "1. The medium around the point (dashed: the kernel's reach)",
        "response": "2. What it adds to the imposed polynomial û, by t = τ/2",
        "corrector": "3. The time average of that: the corrector",
    }
    labels = {"A11": "A11", "response": "u − û", "corrector": "mean of u − û"}
    ranges = {"A11": spanning(values["A11"])}
    panels = [
        Panel(title, labels[key], layout, values[key], ranges.get(key, limits), overlay)
        for key, title in titles.items()
    ]
    draw_sheet([*panels, partial(_paint_flux, micro)], path)


def _paint_flux(micro: MicroSolution, part: Any) -> None:
    times, fluxes = micro.history.T
    result = np.ravel(micro.flux)[0]
    ax = part.subplots()
    ax.plot(times, fluxes, label="averaged in space")
    ax.axhline(result, color="black", linestyle="--", label=f"and in time: {result:.5g}")
    ax.set(title="4. The flux, which the macro solver gets", xlabel="t", ylabel="flux")
    ax.set_xlim(0, times[-1])
    ax.legend()
