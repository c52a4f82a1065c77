"""The micro time step against Devito and PETSc: one core, float64, the whole box in every step."""

from collections.abc import Callable, Iterator

from mpi4py import MPI

import numpy as np
from measure import Row, devito, quickest
from reference_media import P2

import fe_efa as fe
from fe_efa.micro.box import MicroBox
from fe_efa.micro.parameters import MicroGrid, MicroParameters
from fe_efa.micro.wave.stencil_box import StencilBox
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.space.unstructured.mesh_space import MeshSpace
from fe_efa.space.unstructured.meshes import create_mesh

SIDE, STEPS = 256, 100


def tuned_loop(form: str, degree: int) -> Callable[[], object]:
    """The time loop, with the source term that makes the time average."""
    grid = MicroGrid((degree / SIDE,) * 2, degree)
    box = MicroBox(grid, (0.0, 0.0), (SIDE // degree,) * 2)
    solver = StencilBox(
        PlacedMedium(fe.Medium(P2, 0.05, form=form), 2),
        box,
        MicroParameters(fe.Kernel(1, 1), 1, 1, 1, grid),
    )
    forcing = np.full(STEPS, 1e-3)
    return lambda: solver.solve(np.ones(1), forcing)


def petsc_loop(form: str, degree: int) -> Callable[[], object]:
    """One AIJ product and one vector update per step, with no zeros stored."""
    mesh = create_mesh(fe.Box([[0, 1]] * 2, SIDE // degree), MPI.COMM_SELF)
    space = MeshSpace(mesh, degree, (), MPI.COMM_SELF)
    rows = space.operator_matrix(
        space.sample({"default": PlacedMedium(fe.Medium(P2, 0.05, form=form), 2)})
    )
    matrix = space.matrix(rows * 1e-7)
    matrix.shift(2.0)
    vectors = [*matrix.createVecs(), matrix.createVecRight()]
    vectors[0].setRandom()

    def loop() -> None:
        u, before, product = vectors
        for _ in range(STEPS):
            matrix.mult(u, product)
            before.aypx(-1.0, product)
            u, before = before, u

    return loop


def rows() -> Iterator[Row]:
    """The best rate of each code, measured in turns so that the machine's load affects all."""
    for degree in (1, 4):
        loops = [
            make(form, degree)
            for make in (tuned_loop, petsc_loop)
            for form in ("nondivergence", "divergence")
        ]
        turns = [
            [SIDE**2 * STEPS / quickest(loop, 3) for loop in loops]
            + [devito("step", SIDE, STEPS)[1]["rate"] if degree == 1 else 0]
            for _ in range(6)
        ]
        plain, divergence, aij, aij_divergence, compiled = np.max(turns, axis=0)
        rival, name, least = (compiled, "Devito", 0.9) if degree == 1 else (aij, "PETSc AIJ", 4)
        yield Row(
            f"Degree-{degree} micro step over {name}, updates per second",
            f"{plain / rival:.2f} ({plain / 1e9:.2f} G/s)",
            f"≥ {least}",
            plain / rival >= least,
        )
        yield Row(
            f"Degree-{degree} divergence step over non-divergence, time",
            f"{plain / divergence:.2f}",
            "≤ 2.5",
            plain / divergence <= 2.5,
        )
        gain = divergence / aij_divergence
        yield Row(
            f"Degree-{degree} divergence step over PETSc AIJ, updates per second",
            f"{gain:.2f}",
            "≥ 3",
            gain >= 3,
        )
