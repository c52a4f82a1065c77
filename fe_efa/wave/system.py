"""A medium and its boundaries on a mesh, ready for any sources and initial values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fe_efa.cells import CellValues
from fe_efa.discrete import AnyMedium, Discretisation, Engine, MeshMedium
from fe_efa.equations.samples import common_pattern
from fe_efa.errors import warn
from fe_efa.problem import PRECISIONS, WaveProblem
from fe_efa.support.arrays import Array
from fe_efa.wave.boundaries import Boundaries, apply_conditions
from fe_efa.wave.dispersion import Dispersion
from fe_efa.wave.layer import (
    Untilted,
    is_in_layer,
    is_matched,
    is_slightly_tilted,
    untilted_cells,
    warn_of_layer,
)
from fe_efa.wave.precision import faintest_solution
from fe_efa.wave.sources import point_sources, source_points, warn_of_sources
from fe_efa.wave.spectrum import Band
from fe_efa.wave.stability import Timing, choose_timing, stability_limit


@dataclass(frozen=True)
class System:
    """What all sources and initial values on one mesh, medium and boundary have in common."""

    space: Discretisation
    medium: MeshMedium
    engine: Engine
    boundaries: Boundaries
    limit: float  # of leap-frog's step
    symmetric: bool  # whether the operator is, in some inner product
    faintest: float  # solution that keeps its digits
    dispersion: Dispersion | None = None

    @classmethod
    def assemble(
        cls,
        problem: WaveProblem,
        space: Discretisation,
        media: Mapping[str, AnyMedium],
        own: Sequence[CellValues] = (),
    ) -> "System":
        """Put the media of the groups and the problem's conditions on the space. Collective.

        Some cells may have their `own` values.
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
        dtype = PRECISIONS[problem.precision]
        faintest = faintest_solution(space, medium, dtype)
        engine = space.engine(medium, boundaries.free, dtype)
        limit = stability_limit(space, medium, engine, boundaries.free)
        is_scalar = common_pattern(medium.nodal.samples, space.comm) is not None
        symmetric = medium.equation.is_symmetric(is_scalar)
        return cls(space, medium, engine, boundaries, limit, symmetric, faintest)

    def with_dispersion(self, D: Array) -> "System":
        """With the tensors D (nodes, d, d, d, d) at this rank's nodes. Collective."""
        free = self.boundaries.free
        dispersion = Dispersion.of(self.space, self.medium, self.engine, free, self.limit, D)
        return replace(self, dispersion=dispersion)

    @cached_property
    def typical_speed(self) -> float:
        """The size of the domain over the mean time that a wave takes through it. Collective."""
        space = self.space
        mass = space.mass * space.is_master
        dim = len(space.bounds)
        if self.medium.equation.is_vector:
            time = dim * (mass / self.medium.lowest_speed).sum()
        else:
            time = sum((mass / self.medium.speed(axis)).sum() for axis in range(dim))
        volume, time = space.comm.allreduce(np.array([mass.sum(), time]))
        return float(f"{dim * volume / time:.6g}")  # the same on any ranks

    @property
    def batch(self) -> int:
        """The shots that can be stepped together."""
        return 1 if self.dispersion else self.engine.batch

    def choose_timing(self, problem: WaveProblem, bands: Sequence[Band] = ()) -> Timing:
        """That of the problem, whose data send those bands; warns of doubts. Collective."""
        matched = is_matched(problem, self.space, self.medium)
        is_weakened = bool(self.dispersion) or (problem.absorbs and not matched)
        timing = choose_timing(problem, self.space.degree, self.limit, is_weakened, bands)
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
