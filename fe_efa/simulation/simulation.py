"""The stages of a simulation: mesh, effective medium, operator and time stepping."""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fe_efa.analysis.scale_split import ScaleSplit
from fe_efa.analysis.symbolic.split import SymbolicSplit
from fe_efa.errors import InputError, note, require_choice, warn
from fe_efa.model.instruments import PointSource, Transducer
from fe_efa.model.media.effective import Effective
from fe_efa.model.media.medium import Medium
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.problem import Source, WaveProblem
from fe_efa.model.settings import Upscaling
from fe_efa.parallel.ranks import TaskPool, collective_errors, on_root
from fe_efa.simulation.averaged_data import may_be_fine, with_averaged_data
from fe_efa.simulation.backends import require_capable, system_class
from fe_efa.simulation.checks import mistakes, unused_keys
from fe_efa.simulation.checks.conormal_sides import has_conormal_sides, warn_of_conormals
from fe_efa.simulation.checks.resolution_check import warn_of_cut_cells
from fe_efa.simulation.medium_analysis import MediumAnalysis
from fe_efa.simulation.meshing import discretise
from fe_efa.simulation.methods import METHODS, allowing_voids, effective_field
from fe_efa.simulation.nodal_dispersion import dispersion_at_nodes
from fe_efa.space.cells import CellValues
from fe_efa.space.discretisation import AnyMedium, Discretisation, MeshMedium
from fe_efa.space.subdomain import Subdomain
from fe_efa.support.arrays import as_points
from fe_efa.support.stopwatch import Stopwatch
from fe_efa.upscaling.cut_cells.inspection import plain_cells
from fe_efa.upscaling.dispersion_tensor import with_dispersion
from fe_efa.upscaling.field import EffectiveField, Fields, by_group, cells_of, is_sample
from fe_efa.upscaling.surrogate.subsampled import effective_formula
from fe_efa.wave.compiled import CompiledSystem
from fe_efa.wave.self_adjoint import in_divergence_form
from fe_efa.wave.solver import Run
from fe_efa.wave.spectrum import Band, all_bands
from fe_efa.wave.stability import Timing
from fe_efa.wave.system import System
from fe_efa.wave.terms.layer import require_layer
from fe_efa.wave.terms.outside import Extruded, extruded_cells

_OF_DERIVATIVES = 10  # the error of an effective field's derivatives, over that of its values


@dataclass(frozen=True)
class Simulation:
    """A problem on its mesh, with the analysis and the effective fields found so far.

    The stages are `prepare`, `upscaled` and `start`. Nothing is changed in place: a stage returns a
    new object. All methods are collective.
    """

    problem: WaveProblem
    method: str
    backend: str
    settings: Upscaling
    pool: TaskPool
    space: Discretisation
    inside: Discretisation  # the space without any PML that lies outside the box
    media: dict[str, PlacedMedium]  # by physical group, as are the subdomains and the fields
    subdomains: dict[str, Subdomain]
    fields: dict[str, EffectiveField]
    analysis: MediumAnalysis
    clock: Stopwatch
    micro_solves: int = 0  # the number that the fields have cost this run
    cut_cells: Sequence[CellValues] = ()  # for cells that an interface or a thin layer cuts

    @classmethod
    def prepare(
        cls, problem: WaveProblem, method: str, backend: str, settings: Upscaling, pool: TaskPool
    ) -> "Simulation":
        """Mesh the problem on the pool's ranks, and find all mistakes that need no solve.

        The method, the back end and the settings of upscaling are checked and kept.
        """
        require_choice("the method", method, METHODS)
        require_capable(backend, problem, settings)
        require_layer(problem)
        clock = Stopwatch()
        with clock.stage("mesh"):
            space = discretise(problem, backend, pool.comm)
            inside = space
            if problem.layer_is_outside:
                inside = discretise(replace(problem, layer=None), backend, pool.comm)
            placed = problem.place_media(inside.bounds, inside.periodic).items()
            media = {
                group: allowing_voids(medium, settings, method, backend) for group, medium in placed
            }
            subdomains = inside.subdomains(list(media), problem.equation)
            mistakes.require_experiment(problem, inside, pool)
            mistakes.require_media(media, subdomains, pool)
        unused_keys.check_settings(media.values(), settings, method)
        unused_keys.check_sources(problem.sources)
        return cls(
            problem, method, backend, settings, pool, space, inside, media, subdomains,
            fields={}, analysis=MediumAnalysis.empty(settings, method), clock=clock,
        )  # fmt: skip

    def analysed(self, groups: Iterable[str] | None = None) -> "Simulation":
        """The simulation with the analysis of these groups' media, or of all.

        No medium is analysed twice, and none that is smoothed for `max_frequency` at all.
        """
        analysis = self.analysis
        for group in self.media if groups is None else groups:
            medium = self.media[group]
            points = self.subdomains[group].quadrature_points
            if self.method == "dns":
                analysis = analysis.with_finest_feature(medium, points, self.pool)
            elif self._is_homogenized(group):
                analysis = analysis.with_scale_split(medium, points, self.pool)
        return replace(self, analysis=analysis)

    def reusing(self, earlier: MediumAnalysis | None) -> "Simulation":
        """The simulation with all that still holds of an analysis on another mesh."""
        if earlier is None:
            return self
        return replace(self, analysis=self.analysis.reusing(earlier, self.media))

    def scale_split(self, group: str) -> ScaleSplit | None:
        """The scale split of a group that has been `analysed`; None if it is not homogenized."""
        return self.analysis.scale_splits[group] if self._is_homogenized(group) else None

    def _is_homogenized(self, group: str) -> bool:
        """Whether the group has cells, and its medium is taken to the limit of fine scales."""
        if self.method == "dns" or not self.subdomains[group].count:
            return False
        if field := self.fields.get(group):
            return not field.max_frequency
        return not (self.settings.max_frequency and self.media[group].axes)

    def upscaled(self, stored: Fields | None = None) -> "Simulation":
        """The simulation with each medium's effective field: the stored one, or a new one."""
        given = self.require_fields(stored)
        if self.settings.dispersion:
            given = {group: self._with_dispersion(group, one) for group, one in given.items()}
        with self.clock.stage("upscaling"):
            analysed = self.analysed(group for group in self.media if group not in given)
            if self.method == "dns":
                for feature in analysed.analysis.finest_features.values():
                    mistakes.warn_if_unresolved(feature, self.space)
                return analysed
            found = {group: given.get(group) or analysed._new_field(group) for group in self.media}
        fields = {group: field for group, field in found.items() if field}
        if not fields:
            unused_keys.tell_if_smooth(self.settings, self.method)
        mistakes.warn_if_coarse(fields.values(), self.problem, self.space)
        mistakes.warn_of_forces_in_voids(fields.values(), self.problem)
        if list(fields) == list(self.media) == ["default"]:
            mistakes.warn_of_moments(fields["default"], self.media["default"], self.problem)
        upscaled = analysed.with_fields(fields, reused=given)
        warn_of_cut_cells(upscaled.cut_cells, self.problem, self.space, self.settings)
        if has_conormal_sides(self.problem, len(self.space.bounds)):
            upscaled = upscaled.analysed(fields)
            for scale_split in filter(None, map(upscaled.scale_split, fields)):
                warn_of_conormals(self.problem, scale_split, self.pool)
        return upscaled

    def _with_dispersion(self, group: str, stored: EffectiveField) -> EffectiveField:
        if stored.dispersion is not None:
            return stored
        if stored.max_frequency:
            raise InputError("upscaling.dispersion does not apply to a field for max_frequency")
        with self.clock.stage("upscaling"):
            return with_dispersion(stored, self.media[group], self.pool)

    @property
    def max_frequency(self) -> float | None:
        """The lowest max_frequency that any of the effective fields was made for."""
        return min(filter(None, (f.max_frequency for f in self.fields.values())), default=None)

    def require_fields(self, stored: Fields | None) -> dict[str, EffectiveField]:
        """The stored fields to reuse, by group; raises if they were made for other media."""
        if stored is None:
            return {}
        if self.method == "dns":
            raise InputError(
                "the method 'dns' solves the medium itself and takes no effective field"
            )
        fields = by_group(stored)
        if unknown := set(fields) - set(self.media):
            raise InputError(
                f"the effective field is for the group '{min(unknown)}', which has no medium here"
            )
        with self.clock.stage("upscaling"):
            fields = {
                group: one for group, one in fields.items() if not self._must_recompute(group, one)
            }
            for group, one in fields.items():
                mistakes.require_reusable(one, self.media[group], self.settings, self.pool)
                if not self._has_chosen_cells and (loss := self._what_is_lost(group, one)):
                    warn(f"the effective field was made for another mesh{loss}")
        return fields

    @property
    def _has_chosen_cells(self) -> bool:
        return self.problem.is_on_box and self.problem.box.is_chosen

    def _must_recompute(self, group: str, field: EffectiveField) -> bool:
        """Whether automatically chosen cells need another field than the group's stored one."""
        if not self._has_chosen_cells or field.points.shape[1] != self.media[group].dim:
            return False
        if field.max_frequency != self.settings.max_frequency or self._what_is_lost(group, field):
            note("the stored field does not suit the chosen cells, so it is computed anew")
            return True
        return False

    def _what_is_lost(self, group: str, stored: EffectiveField) -> str:
        """`mistakes.what_is_lost` for the group, which needs a scale split only now and then."""
        medium = self.media[group]
        subdomain = self.subdomains[group]
        points = subdomain.quadrature_points

        def is_smooth() -> bool:
            analysis = self.analysis.with_scale_split(medium, points, self.pool)
            return analysis.scale_splits[group].is_smooth(points)

        return mistakes.what_is_lost(stored, medium, subdomain, is_smooth)

    def with_fields(
        self, fields: dict[str, EffectiveField], reused: Container[str] = ()
    ) -> "Simulation":
        """The simulation with these effective fields, its cut cells and its averaged data.

        The fields of the `reused` groups have cost this run no micro solves.
        """
        solves = sum(field.micro_solves for group, field in fields.items() if group not in reused)
        plain = [group for group in self.media if group not in fields and self.media[group].axes]
        subsampled = [group for group, field in fields.items() if is_sample(field)]
        with self.clock.stage("upscaling"):
            upscaled = replace(self, fields=fields, micro_solves=solves)
            upscaled = upscaled.analysed([*plain, *subsampled])
            cut_cells = [*map(cells_of, fields.values()), *map(upscaled._plain_cells, plain)]
            return replace(upscaled, cut_cells=list(filter(None, cut_cells)))._with_averaged_data()

    def _with_averaged_data(self) -> "Simulation":
        """The simulation with any fine structure in its sources and initial values averaged."""
        if not may_be_fine(self.problem, len(self.space.bounds)):
            return self
        group = next(iter(self.fields or self.media))
        analysed = self.analysed([group])
        if not (scale_split := analysed.scale_split(group)):
            return analysed
        return replace(analysed, problem=with_averaged_data(self.problem, scale_split, self.pool))

    def _plain_cells(self, group: str) -> CellValues | None:
        """The values of the cut cells in a group whose medium has no fine structure."""
        if not (scale_split := self.scale_split(group)):
            return None
        return plain_cells(scale_split.medium, scale_split.locator, self.subdomains[group])

    def _new_field(self, group: str) -> EffectiveField | None:
        subdomain = self.subdomains[group]
        if not subdomain.count:
            return None
        medium = self.media[group]
        return effective_field(
            medium,
            subdomain.quadrature_points,
            self.settings,
            self.method,
            self.backend,
            self.pool,
            subdomain,
            self.scale_split(group),
        )

    def assemble(self) -> System:
        """The operator of each group's effective field, or of its medium if it has none."""
        media = {group: self._macro_medium(group) for group in self.media}
        cut_cells = self.cut_cells
        if self.problem.layer_is_outside and not self._resolves_fine_structure:
            media = {group: Extruded(medium, self.problem) for group, medium in media.items()}
            cut_cells = [extruded_cells(cells, self.problem) for cells in cut_cells]
        system = system_class(self.backend).assemble(
            self.problem, self.space, media, cut_cells, partial(self._in_divergence_form, media)
        )
        if not (self.settings.dispersion and self.fields):
            return system
        assert isinstance(system, CompiledSystem)
        return system.with_dispersion(
            dispersion_at_nodes(self.problem, system, self.subdomains, self.fields)
        )

    def _in_divergence_form(
        self, media: Mapping[str, AnyMedium], on_mesh: MeshMedium
    ) -> MeshMedium | None:
        """The sampled medium rewritten in divergence form, if that is possible.

        That form conserves energy. Finite differences keep the paper's scheme, and a PML conserves
        nothing anyway.
        """
        if self.backend == "fd" or self.problem.layer:
            return None
        # Polynomials through an effective field follow its derivatives less well than its values.
        accuracy = _OF_DERIVATIVES * self.settings.tolerance if self.fields else 0.0
        return in_divergence_form(next(iter(media.values())), on_mesh, self.space, accuracy)

    @property
    def _resolves_fine_structure(self) -> bool:
        """Whether the mesh resolves a fine structure, which must then continue into the PML.

        Extruding the medium's values on the boundary would give the layer another impedance.
        """
        return self.method == "dns" and any(
            medium.epsilon or medium.correlation_lengths or medium.stationary
            for medium in self.media.values()
        )

    def timing(self, problem: WaveProblem, system: System) -> Timing:
        """The time steps for the problem on the system; warns if they or the mesh are doubtful."""
        return system.choose_timing(problem, self.bands(problem, system))

    def bands(self, problem: WaveProblem, system: System) -> list[Band]:
        """The frequency bands of the problem's data, but for wavelets with a given frequency."""
        if problem.step:  # the bands serve only to choose the step
            return []
        comm = self.space.comm
        speed = system.typical_speed
        unnamed = [s for s in problem.sources if not (isinstance(s, PointSource) and s.frequency)]
        problem = replace(problem, sources=unnamed)
        bounds = self.inside.bounds
        return on_root(comm, lambda: all_bands(problem, bounds, speed))

    def _macro_medium(self, group: str) -> AnyMedium:
        """What the operator samples in a group: its effective field, or else its own medium."""
        medium = self.media[group]
        field = self.fields.get(group)
        if field is None:
            return replace(medium, voids=False)
        if not (is_sample(field) and (scale_split := self.scale_split(group))):
            return field
        if not isinstance(scale_split, SymbolicSplit):
            warn(
                f"the effective field was made from a formula, which {medium.name} no longer is, "
                "so it is only interpolated between a sample of the nodes: compute it anew"
            )
            return field
        with collective_errors(self.pool.comm):
            values = Effective(field.A, field.density)
            limit = effective_formula(scale_split, field.points, values, self.settings.tolerance)
        return replace(limit, voids=False)

    def effective_source(self, source: Source) -> Source:
        """The source that does in the effective medium what the given one does in the fine one.

        In u_tt = a(x) D:D²u + f a point source's strength goes with the implicit mass 1 / a at its
        own place. For a band-limited field the amplitude is scaled to keep that strength. In the
        homogenized limit the value of a at one point has no meaning.
        """
        field = self.fields.get("default")
        band_limited = field and field.max_frequency and len(self.media) == 1
        is_a_point = isinstance(source, PointSource) and not isinstance(source, Transducer)
        if not (field and band_limited and is_a_point):
            return source
        assert isinstance(source, PointSource)
        medium = self.media["default"]
        x = list(as_points([source.at], medium.dim, "source").T)
        fine = medium.equation.implicit_mass(medium.sample(x).trace)
        trace = field.sample(x).trace
        for cells in self.cut_cells:
            distances = np.linalg.norm(cells.x - np.ravel(x), axis=-1)
            holds = (cells.x.min(axis=1) <= np.ravel(x)) & (np.ravel(x) <= cells.x.max(axis=1))
            if holds.all(axis=1).any():
                trace = np.trace(cells.values.tensor[distances == distances.min()][0])
        effective = medium.equation.implicit_mass(trace)
        return replace(source, amplitude=source.amplitude * np.ravel(fine / effective).item())

    def effective_problem(self) -> WaveProblem:
        """The problem with each source replaced by its `effective_source`."""
        return replace(self.problem, sources=list(map(self.effective_source, self.problem.sources)))

    def start(self, timing: Timing | None = None) -> Run:
        """Assemble the operator and set up the initial state, with that timing if given."""
        with self.clock.stage("assembly"):
            problem = self.effective_problem()
            system = self.assemble()
            chosen = self.timing(problem, system)
            return system.start(problem, timing or chosen)

    @property
    def fields_as_given(self) -> Fields | None:
        """The effective field of a single medium, or a dict of fields if media are by group."""
        if isinstance(self.problem.medium, Medium):
            return self.fields.get("default")
        return self.fields or None
