"""Ultrasound across a glass-fibre composite, from a transducer on one face to one on the other.

The fibres are 16 µm thick and stand on a square lattice, so the block is stiffer along its axes
than along its diagonals. Resolving them would take some 10^9 unknowns.
"""

from pathlib import Path

import fe_efa as fe

EPOXY = (2650, 1200, 1150)  # vp and vs in m/s, and the density in kg/m³
GLASS = (5800, 3400, 2550)


def simulate() -> fe.Solution:
    """Half of the volume is glass."""
    composite = fe.Medium(
        form="elastic",
        epsilon=20e-6,
        labels="hypot(mod(x/eps, 1) - 0.5, mod(y/eps, 1) - 0.5) < sqrt(0.5/pi)",
        phases={
            label: {"vp": vp, "vs": vs, "density": density}
            for label, (vp, vs, density) in enumerate([EPOXY, GLASS])
        },
    )
    face = {"width": 0.008, "normal": [1, 0]}
    problem = fe.WaveProblem(
        fe.Box([[0, 0.01], [-0.008, 0.008]]),
        composite,
        end=6e-6,
        boundary={"xmin": "free", "xmax": "free", "default": "absorbing"},
        layer="outside",
        sources=[fe.Transducer([0, 0], "toneburst", 1e6, cycles=3, **face)],
        receivers=[fe.Transducer([0.01, 0], **face)],
        record="velocity",
        snapshots=3,
        maps=True,
        tolerance=0.05,
    )
    return fe.solve(problem)


if __name__ == "__main__":
    solution = simulate()
    Path("results").mkdir(exist_ok=True)
    for view in ("medium", "parts", "maps", "traces"):
        fe.draw(solution, f"results/fibres-{view}.png", view)
        print(f"results/fibres-{view}.png")
