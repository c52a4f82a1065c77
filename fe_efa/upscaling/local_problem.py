"""One local medium to be upscaled, and the facts about it from which its route is chosen."""

from dataclasses import dataclass
from functools import cached_property

from fe_efa.analysis.laminate import Layers
from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.sampled.scales import Scales
from fe_efa.micro.backend import Backend
from fe_efa.parallel.ranks import on_root
from fe_efa.support.arrays import Array
from fe_efa.upscaling.route import Facts
from fe_efa.upscaling.routes.means import Means, layers_of
from fe_efa.upscaling.static.search import Search
from fe_efa.upscaling.task import HomogenizedTensor, Task

_ONE_SCALE = 4  # the ratio of wavelengths up to which they count as one scale
_RESOLVABLE = 4000  # periods of the finest scale, in a box that holds the longest wavelength
_LONG_PERIOD = 8  # lengths of the fine structure, above which a mean is cheaper than a cell problem


def has_one_scale(local: LocalMedium) -> bool:
    """Whether all wavelengths of the local medium are of about the same size."""
    return local.spread <= _ONE_SCALE


@dataclass(frozen=True)
class LocalProblem:
    """A local medium to be upscaled with all its scales at once.

    The properties are expensive, so each is computed at its first use and kept. Collective.
    """

    task: Task
    local: LocalMedium
    scales: Scales
    target: float  # the relative error to which means are refined
    backend: Backend | None = None  # for micro waves, which the method "homogenized" does not use
    period: Array | None = None  # along each of the medium's axes, for cell problems

    def facts(self, method: str) -> Facts:
        """The facts for `choose_route` under the method "efa" or "homogenized"."""
        local = self.local
        medium = local.medium
        period = self.period
        long_period = (
            period is not None
            and len(period) > 1
            and period.max() > _LONG_PERIOD * self.scales.length
        )
        return Facts(
            method=method,
            asks_for_waves=self.task.settings.asks_for_waves,
            always_waves=bool(self.backend and self.backend.always_waves),
            has_micro_waves=medium.equation.has_micro_waves,
            minimises_energy=medium.equation.minimises_energy,
            several_scales=not has_one_scale(local),
            nested=self.task.nested,
            unresolvable=local.vectors is None and local.spread ** len(medium.axes) > _RESOLVABLE,
            random=bool(medium.correlation_lengths),
            discontinuous=self.scales.discontinuous,
            gridded=bool(medium.grids),
            period_known=period is not None,
            long_period=long_period,
            has_closed_form=lambda: self.layers is not None,
            means_are_affordable=lambda: self._means.is_affordable,
            means_are_positive=lambda: self.limit_by_means is not None,
            has_interfaces=lambda: self._has_interfaces,
            has_extreme_contrast=lambda: self._has_extreme_contrast,
        )

    @cached_property
    def layers(self) -> Layers | None:
        """The closed form of the homogenized tensor, or None if there is none."""
        return on_root(self.task.pool.comm, lambda: layers_of(self.local))

    @cached_property
    def limit_by_means(self) -> HomogenizedTensor | None:
        """The value of the closed form, or None if voids make it singular."""
        return self._means.limit()

    @cached_property
    def search(self) -> Search:
        """The lengths and the lattice with which the search for interfaces starts."""
        return Search.of(self.local, self.scales)

    @cached_property
    def _means(self) -> Means:
        assert self.layers is not None
        return Means(self.task, self.local, self.scales, self.layers, self.target)

    @cached_property
    def _has_interfaces(self) -> bool:
        local = self.local
        return on_root(
            self.task.pool.comm, lambda: self.search.finds_jumps(local.medium, local.along)
        )

    @cached_property
    def _has_extreme_contrast(self) -> bool:
        local = self.local
        return on_root(
            self.task.pool.comm, lambda: self.search.finds_extremes(local.medium, local.along)
        )
