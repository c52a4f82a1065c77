"""The three methods that feed the wave solver: the medium itself, upscaled, or homogenized."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from fe_efa.analysis.scale_split import ScaleSplit
from fe_efa.analysis.splitting import split_scales
from fe_efa.errors import require_choice
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.settings import Upscaling
from fe_efa.parallel.ranks import TaskPool, on_root
from fe_efa.simulation.backends import BACKENDS, micro_backend
from fe_efa.simulation.checks.unused_keys import tell_if_smooth
from fe_efa.space.subdomain import Subdomain
from fe_efa.support.arrays import Array
from fe_efa.upscaling.builder import as_field
from fe_efa.upscaling.dispersion_tensor import with_dispersion
from fe_efa.upscaling.efa import upscale_by_efa
from fe_efa.upscaling.field import EffectiveField, with_formula
from fe_efa.upscaling.solves import MicroSolver
from fe_efa.upscaling.surrogate.estimates import Estimates
from fe_efa.upscaling.surrogate.interpolation import Interpolated
from fe_efa.upscaling.task import Task

METHODS = ("efa", "dns", "homogenized")


def allowing_voids(
    medium: PlacedMedium, settings: Upscaling, method: str, backend: str
) -> PlacedMedium:
    """The medium, with voids allowed unless the method solves micro problems with waves in it."""
    needs_waves = settings.asks_for_waves or (
        backend == "dolfinx" and medium.equation.has_micro_waves
    )
    by_limit = method == "homogenized" or (method == "efa" and not needs_waves)
    return replace(medium, voids=by_limit and medium.equation.minimises_energy)


def effective_field(
    medium: PlacedMedium,
    points: Array,
    settings: Upscaling,
    method: str,
    backend: str,
    pool: TaskPool,
    subdomain: Subdomain | None = None,
    scale_split: ScaleSplit | None = None,
) -> EffectiveField | None:
    """The effective field of the medium at the points (n, d), by "efa" or "homogenized".

    The result is None if the medium has no fine structure. The pool's ranks share the solves. The
    points may be the quadrature points of a `subdomain`. The medium is split into its scales here
    unless `scale_split` is given. Collective.
    """
    scale_split = scale_split or _shared_split(medium, points, settings, method, pool)
    plain = replace(settings, dispersion=False)
    if method == "homogenized":
        from fe_efa.upscaling.homogenized import homogenize

        field = homogenize(medium, plain, points, pool, subdomain, scale_split)
    else:
        field = upscale_by_efa(
            MicroSolver(medium, pool, micro_backend(backend)), plain, points, subdomain, scale_split
        )
    if field and settings.dispersion:
        return with_dispersion(field, medium, pool, scale_split)
    return field


def _shared_split(
    medium: PlacedMedium, points: Array, settings: Upscaling, method: str, pool: TaskPool
) -> ScaleSplit | None:
    """The scale split if the dispersion tensor needs it too. Otherwise the method makes its own."""
    if not settings.dispersion:
        return None
    samples = settings.samples if method == "efa" else None
    return split_scales(medium, points, settings.tolerance, pool, samples)


def upscale_placed(
    medium: PlacedMedium,
    points: Array,
    settings: Upscaling,
    method: str,
    backend: str,
    pool: TaskPool,
) -> EffectiveField:
    """Check the input as a run does, and call `effective_field`. Collective.

    A medium without fine structure gives a field of its own values.
    """
    require_choice("the method", method, ("efa", "homogenized"))
    require_choice("the back end", backend, BACKENDS)
    medium = allowing_voids(medium, settings, method, backend)
    on_root(pool.comm, medium.check_pixels)
    scale_split = _shared_split(medium, points, settings, method, pool)
    field = effective_field(medium, points, settings, method, backend, pool, None, scale_split)
    if field:
        return field
    tell_if_smooth(settings, method)
    estimates = on_root(pool.comm, lambda: Estimates.unaveraged(medium, points))
    field = as_field(Task(Upscaling(), pool, {}), medium, points, estimates, interpolated=False)
    field = with_formula(field, partial(_as_it_stands, medium, KDTree(points)))
    return with_dispersion(field, medium, pool, scale_split) if settings.dispersion else field


def _as_it_stands(medium: PlacedMedium, known: KDTree, points: Array) -> Interpolated:
    """A medium without fine structure is its own effective medium, anywhere."""
    everywhere = np.ones(len(points), dtype=bool)
    nearest = known.query(points)[1]
    return Interpolated(medium.unaveraged(points), nearest, np.zeros(len(points)), everywhere)
