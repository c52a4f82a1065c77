"""A medium and its boundary conditions on a mesh, ready for any sources and initial values."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from fe_efa.equations.samples import common_pattern
from fe_efa.errors import warn
from fe_efa.model.problem import Source, WaveProblem
from fe_efa.space.cells import CellValues
from fe_efa.space.discretisation import AnyMedium, Discretisation, MeshMedium
from fe_efa.support.arrays import Array
from fe_efa.wave.growth import BY_MEDIUM, BY_STEP
from fe_efa.wave.point_loads import source_points
from fe_efa.wave.solver import Run
from fe_efa.wave.source_checks import warn_of_sources
from fe_efa.wave.spectrum import Band
from fe_efa.wave.stability import Timing, choose_timing
from fe_efa.wave.terms.boundaries import Boundaries, apply_conditions
from fe_efa.wave.terms.layer import (
    is_in_layer,
    is_matched,
    is_slightly_tilted,
    warn_of_layer,
)
from fe_efa.wave.terms.sources import point_sources
from fe_efa.wave.terms.untilted import Untilted, untilted_cells

_CERTAINLY_STABLE = 0.99  # of the stability limit, which Lanczos's method overestimates


@dataclass(frozen=True)
class System(ABC):
    """The discretised medium and boundary conditions, which any number of runs can share.

    Each back end has a subclass, which adds its operator.
    """

    highest_order: ClassVar[int] = 4  # the highest order of the back end's time steps

    space: Discretisation
    medium: MeshMedium
    operator_medium: MeshMedium  # the medium in the form from which the operator is built
    boundaries: Boundaries
    limit: float  # the longest stable step of leap-frog

    @classmethod
    def assemble(
        cls,
        problem: WaveProblem,
        space: Discretisation,
        media: Mapping[str, AnyMedium],
        own: Sequence[CellValues] = (),
        rewrite: Callable[[MeshMedium], MeshMedium | None] = lambda medium: None,
    ) -> Self:
        """Sample the media of the cell groups, and apply the boundary conditions. Collective.

        `own` holds values that replace those of the media in single cells. `rewrite` may return the
        sampled medium in another form, which has the same equation and a better operator.
        """
        medium = space.sample(media, own)
        if is_slightly_tilted(problem, space, medium):
            media = {group: Untilted(each, problem) for group, each in media.items()}
            medium = space.sample(media, [untilted_cells(cells, problem) for cells in own])
        at_nodes = medium
        if own and problem.absorbs:
            at_nodes = space.sample(media)
        boundaries = apply_conditions(problem, space, medium, at_nodes)
        del at_nodes  # which may be as large as the operator
        return cls.of(problem, space, medium, rewrite(medium) or medium, boundaries)

    @classmethod
    @abstractmethod
    def of(
        cls,
        problem: WaveProblem,
        space: Discretisation,
        medium: MeshMedium,
        operator_medium: MeshMedium,
        boundaries: Boundaries,
    ) -> Self:
        """Build the back end's operator, and find the stability limit of leap-frog. Collective."""

    @abstractmethod
    def start(self, problem: WaveProblem, timing: Timing, shots: Sequence[Source] = ()) -> Run:
        """A run at t = 0, for at most `batch` shots. Collective."""

    @abstractmethod
    def seconds_per_application(self) -> float:
        """Measure how long one application of the operator takes. Collective."""

    @property
    def batch(self) -> int:
        """The number of shots that can be stepped together."""
        return 1

    @property
    def components(self) -> int:
        """The number of components of u."""
        return self.medium.equation.components(len(self.space.bounds))

    @cached_property
    def symmetric(self) -> bool:
        """Whether the operator is symmetric in some inner product. Collective."""
        medium = self.operator_medium
        if medium.equation.is_symmetric(scalar=False):
            return True
        return common_pattern(medium.nodal.samples, self.space.comm) is not None

    def energy_weights(self) -> Array:
        """The weight (n,) of each node in the inner product of the energy. Collective."""
        space = self.space
        medium = self.operator_medium
        if not self.symmetric:
            warn(
                "u_tt = A:D²u conserves no energy unless div(rho A) = 0 for some weight rho, as "
                "when A is a(x) times a constant matrix"
            )
        implicit_mass = medium.equation.implicit_mass(
            medium.nodal.samples.trace / len(space.bounds)
        )
        mass = space.mass * space.is_master * medium.density * implicit_mass
        return np.broadcast_to(mass, space.shape).ravel()

    def cause_of_growth(self, dt: float, order: int) -> str | None:
        """The likely cause, should the wave grow with such steps; None if it cannot grow."""
        if not self.symmetric:
            return BY_MEDIUM
        if order == 2 and dt > _CERTAINLY_STABLE * self.limit:
            return BY_STEP
        return None

    @cached_property
    def typical_speed(self) -> float:
        """The harmonic mean of the wave speed over the domain and the axes. Collective."""
        space = self.space
        mass = space.mass * space.is_master
        dim = len(space.bounds)
        A = self.medium.nodal.samples
        speeds = (self.medium.equation.lowest_speed_along(A, axis) for axis in range(dim))
        time = sum((mass / speed).sum() for speed in speeds)
        volume, time = space.comm.allreduce(np.array([mass.sum(), time]))
        return float(f"{dim * volume / time:.6g}")  # the same on any ranks

    def needs_shorter_step(self, problem: WaveProblem) -> bool:
        """Whether damping or dispersion shortens the stable step of order 4. Collective."""
        return problem.absorbs and not is_matched(problem, self.space, self.medium)

    def choose_timing(self, problem: WaveProblem, bands: Sequence[Band] = ()) -> Timing:
        """The number and order of the time steps, for data with the spectra `bands`. Collective.

        It also warns of an absorbing layer or of sources that will not work well on this mesh.
        """
        timing = choose_timing(
            problem,
            self.space.degree,
            self.limit,
            self.needs_shorter_step(problem),
            bands,
            self.highest_order,
        )
        sources = point_sources(problem.sources)
        warn_of_layer(problem, self.space, self.medium)
        if problem.layer:
            receivers = problem.receiver_places(len(self.space.bounds))
            points = np.concatenate([receivers, source_points(self.space, sources)])
            if count := int(is_in_layer(problem, list(points.T)).sum()):
                warn(
                    f"the absorbing layer, which is inside the box, holds {count} of the sources "
                    "and receivers"
                )
        warn_of_sources(sources, self.space, self.medium, self.boundaries.free)
        return timing
