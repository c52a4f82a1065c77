"""The stages of a simulation: mesh, effective medium, operator and time stepping."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np

from fe_efa.discrete import AnyMedium, Discretisation, equation_of, gather
from fe_efa.errors import InputError, require_choice
from fe_efa.media.functions import on_points
from fe_efa.problem import Box, PointSource, Upscaling, WaveProblem, as_points
from fe_efa.results import Results
from fe_efa.run import methods
from fe_efa.support import limits
from fe_efa.support.arrays import Array, open_grid
from fe_efa.support.ranks import Team, on_root, together
from fe_efa.upscaling.field import EffectiveField
from fe_efa.wave.layer import require_layer
from fe_efa.wave.solver import Run, System
from fe_efa.wave.sources import source_probe, wavelet


def mesh_bytes(nodes: float, dim: int, degree: int) -> float:
    """The peak memory of a mesh with its operators, summed over ranks: a generous figure."""
    return nodes * (36 * (degree + 2) ** dim + 90 * dim * (1 + 1 / degree) ** dim)


def discretise(problem: WaveProblem, backend: str, comm: MPI.Comm) -> Discretisation:
    """The problem's mesh in a back end. Collective."""
    require_choice("the back end", backend, methods.BACKENDS)
    domain = problem.domain
    if isinstance(domain, Box):
        nodes = math.prod(n * problem.degree + 1.0 for n in domain.counts)
        machines = len(set(comm.allgather(MPI.Get_processor_name()))) if backend == "fe" else 1
        size = (
            mesh_bytes(nodes, len(domain.bounds), problem.degree if backend == "fe" else 1)
            / machines
        )
        limits.require_memory(
            size, f"a mesh of {nodes:.3g} nodes", "reduce domain.cells or domain.degree"
        )
    if backend == "fd":
        from fe_efa.fd.macro import MacroGrid

        if not isinstance(domain, Box):
            raise InputError("finite differences need domain.box; a mesh needs the back end 'fe'")
        return MacroGrid(domain, problem.degree, problem.periodic_axes(len(domain.bounds)))
    from fe_efa.fem.meshes import create_mesh
    from fe_efa.fem.space import Space

    mesh = create_mesh(domain, comm)
    return Space(mesh, problem.degree, problem.periodic_axes(mesh.mesh.topology.dim), comm)


class Simulation:
    """A problem on its mesh. Creating it finds all the mistakes that need no solve. Collective."""

    def __init__(
        self, problem: WaveProblem, method: str, backend: str, settings: Upscaling, team: Team
    ) -> None:
        require_choice("the method", method, methods.METHODS)
        self.problem, self.method, self.backend, self.settings, self.team = (
            problem,
            method,
            backend,
            settings,
            team,
        )
        self.seconds: dict[str, float] = {}
        self.fields: dict[str, EffectiveField] = {}
        self._reused = False
        if problem.layer:
            require_layer(problem)
        with self.stage("mesh"):
            self.space = space = discretise(problem, backend, team.comm)
            self.media = problem.place_media(space.bounds)
            self.sites = space.sites(list(self.media), equation_of(self.media))
            self._check()

    def _check(self) -> None:
        problem, space, dim = self.problem, self.space, len(self.space.bounds)
        methods.require_fit(list(self.media.values()), self.settings, self.method)
        points = [source for source in problem.sources if isinstance(source, PointSource)]
        space.probe(as_points(problem.receivers, dim, "receiver"), "receiver")
        source_probe(space, points)
        with together(self.team.comm):
            first = next(iter(problem.media.values()))
            for source in problem.sources:
                if isinstance(source, PointSource):
                    wavelet(source, np.zeros(1))
                elif not callable(source):
                    on_points(source, "source.f", space.x[:0], first)
            for name, f in (("u", problem.u), ("v", problem.v)):
                on_points(f, f"initial.{name}", space.x[: 0 if callable(f) else None], first, False)
            for group, medium in self.media.items():
                if self.team.comm.rank == 0 and len(self.sites[group]):
                    medium.sample(list(self.sites[group].T))
                    if len(self.media) == 1:
                        medium.check_pixels()

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Add the time that a block takes to `seconds`."""
        start = time.perf_counter()
        yield
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start

    def upscale(self, stored: EffectiveField | Mapping[str, EffectiveField] | None = None) -> None:
        """Compute the effective field of each medium, or take those that were stored."""
        if stored is not None and self.method == "dns":
            raise InputError(
                "the method 'dns' solves the medium itself and takes no effective field"
            )
        given = {"default": stored} if isinstance(stored, EffectiveField) else stored or {}
        for group in set(given) - set(self.media):
            raise InputError(
                f"the effective field is for the group '{group}', which has no medium here"
            )
        self._reused = bool(given)
        with self.stage("upscaling"):
            for group, medium in self.media.items():
                points, field = self.sites[group], given.get(group)
                if self.method == "dns":
                    methods.warn_if_unresolved(medium, self.space, points, self.team)
                elif field:
                    methods.require_reusable(field, medium, points, self.settings, self.team)
                else:
                    backend = methods.micro_backend(self.backend)
                    field = methods.effective_field(
                        medium, points, self.method, backend, self.settings, self.team
                    )
                if field:
                    self.fields[group] = field
            methods.warn_if_coarse(self.fields, self.problem, self.space)

    @property
    def coefficients(self) -> dict[str, AnyMedium]:
        """What the wave solver sees of each group."""
        return {group: self.fields.get(group, medium) for group, medium in self.media.items()}

    def felt[Source](self, source: Source) -> Source:
        """A source as the effective medium feels it.

        In u_tt = a(x) D:D²u + f the mass is 1 / a, so a point source's strength goes with 1 / a at
        its own place. A band-limited medium keeps that; in the limit of fine scales it has no
        meaning.
        """
        field, medium = self.fields.get("default"), self.media.get("default")
        if not (isinstance(source, PointSource) and field and medium and len(self.media) == 1):
            return source
        if "max_frequency" not in field.parameters:
            return source
        x = list(as_points([source.at], medium.dim, "source").T)
        mass = medium.equation.hidden_mass
        ratio = float(np.ravel(mass(medium.sample(x).trace) / mass(field.sample(x).trace))[0])
        return replace(source, amplitude=source.amplitude * ratio)  # type: ignore[return-value]

    def start(self) -> Run:
        """Assemble the operator and set up the initial state."""
        with self.stage("assembly"):
            problem = replace(self.problem, sources=[self.felt(s) for s in self.problem.sources])
            system = System.assemble(problem, self.space, self.coefficients)
            return Run(problem, system, system.choose_steps(problem))

    def results(self, run: Run, snapshots: Sequence[Array]) -> Results:
        """The results of a finished run."""
        medium, fields = run.system.medium, self.fields
        parameters: Any = {group: field.parameters for group, field in fields.items()}
        summary = {
            "method": self.method,
            "backend": self.backend,
            "ranks": self.team.comm.size,
            "unknowns": self.space.unknowns,
            "steps": run.steps,
            "step": run.dt,
            "parameters": parameters.get("default", {})
            if list(self.media) == ["default"]
            else parameters,
            "micro_solves": 0
            if self._reused
            else sum(field.micro_solves for field in fields.values()),
            "error_estimate": max(
                (float(f.error_estimate.max()) for f in fields.values()), default=None
            ),
            "seconds": self.seconds,
        }
        times = run.times[run.snapshot_steps]
        A, density = gather(self.space, medium.A), gather(self.space, medium.density)
        view = on_root(self.team.comm, self._fine_view)
        return Results(
            summary,
            run.times,
            run.receivers,
            run.traces()[0],
            times,
            snapshots,
            A,
            density,
            self.space.layout,
            view,
        )

    def _fine_view(self) -> dict[str, Array]:
        """A_00 of the first medium in a plane through the middle, zoomed in until it shows."""
        medium, bounds = next(iter(self.media.values())), self.space.bounds.copy()
        lengths = [5 * length for length in medium.correlation_lengths] or [
            medium.epsilon or np.inf
        ]
        lengths += [
            f.pixels(k)[1] * f.pixels(k)[2] / 6
            for f in medium.grids.values()
            if f.tile
            for k in f.directions
        ]
        half = np.minimum(np.diff(bounds) / 2, 6 * min(lengths))
        centre = bounds.mean(axis=1, keepdims=True)
        bounds = centre + half * [-1, 1]
        axes = [
            np.linspace(low, high, 801)[1::2] if k < 2 else centre[k]
            for k, (low, high) in enumerate(bounds)
        ]
        try:
            values = medium.sample(open_grid(axes))[0, 0]
        except InputError:  # the middle of a mesh's bounding box may be a hole
            return {}
        shape = [len(x) for x in axes]
        return {
            "values": np.broadcast_to(values, shape).reshape(shape[:2]).astype(np.float32),
            "bounds": bounds[:2],
        }
