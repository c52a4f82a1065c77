"""The fine-scale gradient or Hessian in a window: the macro derivative times the correctors."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fe_efa.micro.backend import Backend
from fe_efa.micro.box import MicroBox
from fe_efa.micro.cost import bytes_per_node
from fe_efa.micro.parameters import MicroParameters
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.numerics.kernels import space_average
from fe_efa.parallel.messages import summed
from fe_efa.parallel.ranks import on_root
from fe_efa.results.records import Reconstruction
from fe_efa.space.discretisation import Discretisation
from fe_efa.support import limits
from fe_efa.support.arrays import Array, grid_points

_POINTS_ACROSS = 33  # the grid points along an axis on which the medium does not depend
_COPIES = 4  # the memory of a solve with its strains and their copies, over a plain solve's


@dataclass(frozen=True)
class Window:
    """A region prepared for reconstruction, which lacks only the macro solution."""

    medium: PlacedMedium
    backend: Backend
    micro_parameters: MicroParameters
    box: MicroBox
    space: Discretisation
    corners: Array  # (2, axes of the medium)
    inside: list[Array]  # along each of those axes, the box's quadrature points in the window
    axes: list[Array]  # the coordinates of the grid of results
    probe: sparse.csr_array  # evaluates macro functions on that grid

    @classmethod
    def prepare(
        cls,
        medium: PlacedMedium,
        backend: Backend,
        micro_parameters: MicroParameters,
        space: Discretisation,
        bounds: Array,
    ) -> "Window":
        """The window with the bounds (d, 2), if its micro box fits in memory. Collective."""
        corners = bounds.T[:, medium.axes]
        box = MicroBox.around(
            replace(micro_parameters, grid=replace(micro_parameters.grid, tile=None)), corners
        )
        size = _COPIES * box.node_count * bytes_per_node(medium)
        limits.require_memory(size, "the window", "make it smaller")
        axes = [np.linspace(low, high, _POINTS_ACROSS) for low, high in bounds]
        inside = []
        for axis, rule in zip(medium.axes, box.quadrature_points(medium.equation)):
            low, high = bounds[axis]
            inside.append(np.flatnonzero((rule.nodes >= low) & (rule.nodes <= high)))
            axes[axis] = rule.nodes[inside[-1]]
        probe = space.probe(grid_points(axes), "window point")
        return cls(medium, backend, micro_parameters, box, space, corners, inside, axes, probe)

    def reconstruct(self, u: Array) -> Reconstruction:
        """Combine the micro solutions with the macro solution's nodal values u. Collective."""
        equation = self.medium.equation
        dim = self.medium.dim
        comm = self.space.comm
        derivatives = _NodalDerivatives(self.space)
        strain = equation.strain(u, derivatives, dim)
        coarse = summed(comm, self.probe @ np.column_stack(list(strain.values())))
        fine = np.einsum("nmk,nk->nm", on_root(comm, self._local_strains), coarse)
        return Reconstruction(
            self.axes,
            grid_points(self.axes),
            equation.as_derivatives(fine, dim),
            equation.as_derivatives(coarse, dim),
        )

    def _local_strains(self) -> Array:
        """At each point of the grid, the matrix that maps the macro strain to the fine strain."""
        medium = self.medium
        model = self.backend.model(medium, self.box, self.micro_parameters, self.corners)
        response = medium.equation.respond_in_full(model, medium.dim)
        strain = self.backend.response(model, response).strain
        assert strain is not None
        local = np.moveaxis(strain, (0, 1), (-2, -1))[np.ix_(*self.inside)]
        if self.micro_parameters.uses_mean_strain:
            x = grid_points([self.axes[axis] for axis in medium.axes])
            rules = self.box.quadrature_points(medium.equation)
            mean_strain = space_average(
                strain, rules, self.micro_parameters.kernel, self.micro_parameters.eta, x
            )
            local = local @ np.linalg.pinv(mean_strain).reshape(local.shape)
        idle = tuple(set(range(medium.dim)) - set(medium.axes))
        matrix = strain.shape[:2]
        on_grid = np.broadcast_to(np.expand_dims(local, idle), (*map(len, self.axes), *matrix))
        return on_grid.reshape(-1, *matrix)


@dataclass(frozen=True)
class _NodalDerivatives:
    """Derivatives of macro functions at the nodes."""

    space: Discretisation

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(range(len(self.space.bounds)))

    def first(self, u: Array, axis: int) -> Array:
        return self.space.derivative(u, axis)

    def second(self, u: Array, i: int, j: int) -> Array:
        return self.first(self.first(u, j), i)
