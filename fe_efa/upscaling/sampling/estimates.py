"""Effective values with their errors, point by point, on their way to becoming a field."""

from dataclasses import dataclass, replace

import numpy as np

from fe_efa.errors import warn
from fe_efa.media.effective import Effective
from fe_efa.media.neighbourhood import NEIGHBOURHOOD, look_around
from fe_efa.media.placed import PlacedMedium
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import Team, on_root
from fe_efa.upscaling.estimators.base import SEPARATION, Estimator, Verdict
from fe_efa.upscaling.field import ALONE, EffectiveField, Interpolation, signature
from fe_efa.upscaling.sampling.polynomials import Basis, Polynomial

_DOUBTFUL = 0.1  # a relative error above which a value is held to the range of its medium


@dataclass(frozen=True)
class Estimates:
    """One entry of each array for each point."""

    values: Effective
    errors: Array  # relative
    standard_errors: Effective | None
    labels: Array  # the number of each point's polynomial, or ALONE
    polynomials: list[Polynomial]
    verdict: Verdict
    bounds: Array | None = None  # (n, 2, d, d), if they are known at all points

    @classmethod
    def pointwise(cls, points: Array, estimator: Estimator) -> "Estimates":
        """The estimator's values at every one of the points. Collective."""
        return cls(
            standard_errors=estimator.standard_errors(points),
            values=estimator.values(points),
            errors=np.full(len(points), estimator.verdict.error),
            labels=np.full(len(points), ALONE),
            polynomials=[],
            verdict=estimator.verdict,
            bounds=estimator.bounds(points),
        )

    @classmethod
    def constant(cls, points: Array, estimator: Estimator, axes: tuple[int, ...]) -> "Estimates":
        """The estimator's value at the first of the points, for all along the axes. Collective."""
        first = cls.pointwise(points[:1], estimator)
        polynomial = Polynomial(Basis.on(points[:1, axes], 0), first.values.packed())
        everywhere = first[np.zeros(len(points), dtype=int)]
        return replace(
            everywhere, labels=np.zeros(len(points), dtype=int), polynomials=[polynomial]
        )

    @classmethod
    def joined(cls, parts: list["Estimates"]) -> "Estimates":
        """The parts end to end, with the first one's parameters and the worst one's obstacle."""
        labels = []
        polynomials: list[Polynomial] = []
        for part in parts:
            labels.append(np.where(part.labels == ALONE, ALONE, part.labels + len(polynomials)))
            polynomials += part.polynomials
        verdicts = [part.verdict for part in parts]
        verdict = replace(
            max(verdicts, key=lambda verdict: verdict.error),
            parameters=verdicts[0].parameters,
            grows=any(verdict.grows for verdict in verdicts),
        )
        scatters = [part.standard_errors for part in parts if part.standard_errors is not None]
        bounds = [part.bounds for part in parts if part.bounds is not None]
        return cls(
            values=Effective.concatenate([part.values for part in parts]),
            errors=np.concatenate([part.errors for part in parts]),
            standard_errors=Effective.concatenate(scatters) if scatters else None,
            labels=np.concatenate(labels),
            polynomials=polynomials,
            verdict=verdict,
            bounds=np.concatenate(bounds) if len(bounds) == len(parts) else None,
        )

    def __getitem__(self, index: Array) -> "Estimates":
        picked = replace(
            self, values=self.values[index], errors=self.errors[index], labels=self.labels[index]
        )
        if self.standard_errors is not None:
            picked = replace(picked, standard_errors=self.standard_errors[index])
        if self.bounds is not None:
            picked = replace(picked, bounds=self.bounds[index])
        return picked

    def kept_positive(
        self, medium: PlacedMedium, points: Array, length: float, team: Team
    ) -> "Estimates":
        """With doubtful values at the points held to the range of the medium within a few lengths.

        Negative lobes near a jump can give tensors that are not even positive definite.
        Collective over the team.
        """
        finite = self.values.map(lambda part: np.nan_to_num(part, posinf=0.0, neginf=0.0))
        doubtful = np.flatnonzero((self.errors > _DOUBTFUL) | ~finite.is_positive())
        if not len(doubtful):
            return self
        width = NEIGHBOURHOOD * length
        around = on_root(team.comm, lambda: look_around(medium, points[doubtful], width, count=64))
        held = finite[doubtful].clipped(around.lowest / 2, around.highest * 2)
        held = replace(held, density=np.where(held.density > 0, held.density, around.density))
        moved = np.minimum(self.values[doubtful].distance(held), 1.0)
        errors = self.errors.copy()
        errors[doubtful] = np.maximum(errors[doubtful], moved)
        labels = self.labels.copy()
        labels[doubtful[moved > 0]] = ALONE
        values = self.values.replaced(doubtful, held)
        return replace(self, values=values, errors=errors, labels=labels)

    def warn_of_errors(self, medium: PlacedMedium, tolerance: float) -> None:
        """Warn if the medium is unstable, or if the tolerance is missed anywhere."""
        if self.verdict.grows:
            warn(
                f"micro solutions grow in {medium.name}: the resolved equation is itself unstable "
                "there. The effective tensor is its homogenized limit, which a resolved run will "
                "not follow for long"
            )
        errors = self._finite_errors
        missed = int((errors > tolerance).sum())
        if not missed:
            return
        why = "they lie at a jump, or where the medium changes quickly"
        if self.verdict.error > tolerance:
            why = self.verdict.obstacle or SEPARATION
        warn(
            f"the effective tensor of {medium.name} misses the tolerance {tolerance:g} at {missed} "
            f"of {len(errors)} points: its estimated error reaches {errors.max():.2g}, because "
            f"{why}"
        )

    def as_field(
        self, medium: PlacedMedium, points: Array, solves: int, max_frequency: float | None = None
    ) -> EffectiveField:
        """The medium's field at the points, from that many solves, up to `max_frequency`."""
        standard_error = None
        if self.standard_errors is not None:
            standard_error = self.standard_errors.tensor
        return EffectiveField(
            points,
            np.array(self.values.tensor),
            np.array(self.values.density),
            self._finite_errors,
            standard_error,
            self.verdict.parameters,
            solves,
            medium.equation.name,
            max_frequency,
            self.bounds,
            Interpolation(medium.axes, self.labels, self.polynomials),
            signature(medium, points),
        )

    @property
    def _finite_errors(self) -> Array:
        """An error that could not be estimated counts as all of the value."""
        return np.where(np.isfinite(self.errors), self.errors, 1.0)
