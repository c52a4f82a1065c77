"""A 1 MHz tone burst through a slab with a pixel microstructure, between water on both sides."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

import fe_efa as fe

MATERIALS = {"water": (1000, 1480), "resin": (1150, 2400), "grain": (2400, 4500)}  # kg/m³, m/s


def microstructure() -> fe.GriddedField:
    """A made-up tile of 48 by 48 pixels of 1 µm: elongated grains (1) in a resin (0)."""
    i, j = np.meshgrid(np.arange(48), np.arange(48), indexing="ij")
    return fe.GriddedField(((i + 12 * (j // 8 % 2)) % 24 < 18) & (j % 8 < 5), 1e-6, tile=True)


def by_material(value: Callable[[float, float], float]) -> str:
    """The formula for a function of density and speed."""
    water, resin, grain = (value(*material) for material in MATERIALS.values())
    return f"where(abs(x - 0.011) < 0.004, where(grain > 0, {grain}, {resin}), {water})"


def simulate() -> fe.Solution:
    """For the pressure, A is one over the density, and `density` is the compressibility."""
    medium = fe.Medium(
        by_material(lambda rho, c: 1 / rho),
        epsilon=24e-6,
        form="divergence",
        density=by_material(lambda rho, c: 1 / (rho * c**2)),
        fields={"grain": microstructure()},
    )
    problem = fe.WaveProblem(
        fe.Box([[0, 0.022], [0, 0.014]]),
        medium,
        end=11e-6,
        boundary="absorbing",
        layer=0.002,
        sources=[fe.PointSource([0.004, 0.007], "toneburst", frequency=1e6, cycles=3)],
        receivers=[[0.018, 0.007]],
    )
    return fe.solve(problem)


if __name__ == "__main__":
    solution = simulate()
    Path("results").mkdir(exist_ok=True)
    for view in ("solution", "traces"):
        fe.draw(solution, f"results/ultrasound-{view}.png", view)
        print(f"results/ultrasound-{view}.png")
