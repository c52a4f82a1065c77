"""Print results of every kind, to be compared between numbers of ranks."""

import json

from mpi4py import MPI

import numpy as np
from reference_media import L2, M1, P1, P2, Q2
from support import ROOT

import fe_efa as fe

square, corners = fe.Box([[0, 1]] * 2, [7, 5]), [[0, 0], [1, 1], [0, 1], [0.3, 0.4], [1, 0.2]]
bump, shot = "exp(sin(2*pi*x + 1) + cos(2*pi*y + 2))", fe.PointSource([0.5, 0.4], frequency=3)
random = fe.Medium("exp(0.3*g)", fields={"g": fe.GaussianField(1e-3, 2)})
torus = {"degree": 3, "boundary": "periodic", "u": bump, "receivers": corners}
groups = {
    "core": fe.Medium(P1, 1e-4, form="divergence", density=2),
    "default": fe.Medium(1, form="divergence"),
}
runs = {
    "doubly periodic": (fe.WaveProblem(square, fe.Medium(L2, 1e-3), 0.3, **torus), {}),
    "merged boxes": (
        fe.WaveProblem(square, fe.Medium(Q2, 0.025), 0.3, **torus),
        {"upscaling": fe.Upscaling(eta=0.2, tau=0.2, tolerance=0.2)},
    ),
    "cell problems": (
        fe.WaveProblem(square, fe.Medium(M1, 1e-3, period=1), 0.3, **torus),
        {"method": "homogenized"},
    ),
    "differences": (fe.WaveProblem(square, fe.Medium(P2, 1e-3), 0.3, **torus), {"backend": "fd"}),
    "random": (
        fe.WaveProblem(square, random, 0.3, **torus),
        {"upscaling": fe.Upscaling(samples=8, tolerance=0.2)},
    ),
    "resolved": (fe.WaveProblem(square, fe.Medium(P2, 0.5), 0.3, **torus), {"method": "dns"}),
    "ranks without cells": (
        fe.WaveProblem(
            fe.Box([[0, 1]], 2),
            fe.Medium(P1, 1e-3),
            0.3,
            degree=4,
            boundary="periodic",
            u="sin(2*pi*x)",
            receivers=[0.2, 1],
        ),
        {},
    ),
    "triply periodic": (
        fe.WaveProblem(
            fe.Box([[0, 1]] * 3, 3),
            fe.Medium("2 + x"),
            0.3,
            degree=2,
            boundary="periodic",
            u=f"{bump}*z",
            receivers=[[1, 1, 1], [0, 0.5, 1]],
        ),
        {},
    ),
    "layer": (
        fe.WaveProblem(
            fe.Box([[0, 1]] * 2, 10),
            fe.Medium("1 + x"),
            1,
            degree=4,
            boundary="absorbing",
            layer=0.2,
            sources=[shot],
            receivers=[[0.3, 0.7]],
        ),
        {},
    ),
    "groups": (
        fe.WaveProblem(
            ROOT / "meshes/disk.msh",
            groups,
            1,
            degree=2,
            boundary={"rim": "absorbing"},
            sources=[shot, "x*t"],
            receivers=[[0, 0], [0.6, -0.5]],
        ),
        {},
    ),
}
solutions = {name: fe.solve(problem, **options) for name, (problem, options) in runs.items()}
results = {name: np.append(s.traces, s.snapshots[-1]) for name, s in solutions.items()}
results["micro box"] = fe.solve_micro(fe.Medium(P2, 0.01), [0.3, 0.4]).flux
results["window"] = fe.reconstruct(solutions["doubly periodic"], [[0.3, 0.302], [0.5, 0.502]]).fine
results["shots"] = fe.solve_shots(
    fe.WaveProblem(square, fe.Medium(P1, 1e-3), 0.5, receivers=corners), [shot] * 4
)[1]
results["average"] = fe.local_average(
    runs["resolved"][0], [0.2], corners, fe.Kernel(1, 2), 0.4, 0.2
)
if MPI.COMM_WORLD.rank == 0:
    numbers = {name: np.ravel(values).tolist() for name, values in results.items()}
    print(
        json.dumps(
            [
                numbers,
                [(s.summary["parameters"], s.summary["micro_solves"]) for s in solutions.values()],
            ]
        )
    )
