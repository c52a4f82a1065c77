"""The equation-free method on one page, from DOLFINx alone: u_tt = a(x, x/eps) Δu on a square.

Macro:  U_tt = A(x) ΔU, where U = 0 on the boundary and A(x0) comes from a micro problem at x0.
Micro:  u_tt = a Δu on a small periodic box around x0, at rest from û = (x - x0)²/2, so Δû = 1.
        For the periodic part w = u - û that is w_tt = a (Δw + 1), with w = w_t = 0 at first.
Flux:   A(x0) = ∫∫ K_tau(t) K_eta(x - x0) a Δu dx dt, where a Δu = w_tt is even in t.

Both use Q1 elements with the lumped mass M, so that Δ = M⁻¹ S, and leap-frog steps.
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

EPS, ETA, TAU, BOX = 1e-3, 8e-3, 8e-3, 24e-3  # no wave from the box's sides reaches the kernel
MICRO_CELLS, MICRO_STEPS, CELLS, END, STEPS = 192, 80, 8, 0.5, 50


def a(x):
    return 1.5 + x[0] / 2 + np.sin(2 * np.pi * x[0] / EPS) * np.cos(2 * np.pi * x[1] / EPS) / 2


def kernel(t):
    """The paper's K^{1,3} on [-1, 1], but for a factor."""
    return np.maximum(1 - t**2, 0) ** 4


def discretise(corner, width, cells):
    """The space on a square, the lumped measure, the stiffness matrix S and the diagonal of M."""
    square = mesh.create_rectangle(
        MPI.COMM_SELF,
        [[corner] * 2, [corner + width] * 2],
        [cells] * 2,
        mesh.CellType.quadrilateral,
    )
    V = fem.functionspace(square, ("Lagrange", 1))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    dx = ufl.dx(metadata={"quadrature_rule": "GLL", "quadrature_degree": 1})  # at the vertices
    S = fem.assemble_matrix(fem.form(-ufl.inner(ufl.grad(u), ufl.grad(v)) * dx)).to_scipy()
    return V, dx, S.copy(), fem.assemble_vector(fem.form(v * dx)).array.copy()


def leapfrog(acceleration, u, dt, steps):
    """Yield u and u_tt at the steps 0 to `steps`, from rest."""
    velocity = np.zeros_like(u)
    for step in range(steps + 1):
        u_tt = acceleration(u)
        yield u, u_tt
        velocity = velocity + (dt if step else dt / 2) * u_tt
        u = u + dt * velocity


def effective_coefficients(points):
    """A(x0) at each of the points (n, 3). All micro problems share one mesh."""
    V, dx, S, M = discretise(-BOX / 2, BOX, MICRO_CELLS)
    y = V.tabulate_dof_coordinates().T
    # Nodes on opposite sides are one: they get one number, and add up their loads and masses.
    i, j = np.rint(y[:2] / BOX * MICRO_CELLS).astype(int) % MICRO_CELLS
    node = i * MICRO_CELLS + j
    mass = np.bincount(node, M)[node]
    K, flux = fem.Function(V), fem.Function(V)
    K.interpolate(lambda y: kernel(2 * y[0] / ETA) * kernel(2 * y[1] / ETA))
    integral, volume = fem.form(K * flux * dx), fem.assemble_scalar(fem.form(K * dx))
    weights = kernel(np.arange(MICRO_STEPS + 1) / MICRO_STEPS) * np.append(1, [2] * MICRO_STEPS)
    for x0 in points:
        coefficient = a(x0[:, None] + y)

        def w_tt(w, coefficient=coefficient):
            return coefficient * (np.bincount(node, S @ w)[node] / mass + 1)

        history = leapfrog(w_tt, np.zeros(len(M)), TAU / 2 / MICRO_STEPS, MICRO_STEPS)
        flux.x.array[:] = sum(k * f for k, (_, f) in zip(weights / weights.sum(), history))
        yield fem.assemble_scalar(integral) / volume


def solve():
    """The macro nodes, the effective coefficient there, and U at the end."""
    V, _, S, M = discretise(0.0, 1.0, CELLS)
    x = V.tabulate_dof_coordinates()
    A = np.array(list(effective_coefficients(x)))
    is_inner = (np.abs(x[:, :2] - 0.5) < 0.5 - 1e-9).all(axis=1)
    start = np.sin(np.pi * x[:, 0]) * np.sin(np.pi * x[:, 1])
    *_, (U, _) = leapfrog(lambda U: is_inner * A * (S @ U) / M, start, END / STEPS, STEPS)
    return x[:, :2], A, U


if __name__ == "__main__":
    _, A, U = solve()
    print(f"A lies between {A.min():.4f} and {A.max():.4f}, and the least U is {U.min():.4f}")
