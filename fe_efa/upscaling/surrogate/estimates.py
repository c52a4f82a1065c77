"""Effective values with their error estimates at many points, from which a field is built."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fe_efa.errors import warn
from fe_efa.model.media.effective import Effective
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import Array
from fe_efa.upscaling.task import HomogenizedTensor


def scaled(values: Effective, factors: Array) -> Effective:
    """The values with their tensors times factors[:, 0], and densities times factors[:, 1]."""
    return Effective((values * factors[:, 0]).tensor, values.density * factors[:, 1])


@dataclass(frozen=True)
class Estimates:
    """Effective values and their errors at n points. Each array has one row for each point."""

    values: Effective
    errors: Array  # relative error estimates
    limits: list[HomogenizedTensor]  # the solves that the values come from, not one for each point
    standard_errors: Effective | None = None
    bounds: Array | None = None  # (n, 2, d, d): lower and upper bounds, if known at all points

    @classmethod
    def of(cls, limits: list[HomogenizedTensor]) -> "Estimates":
        """The estimates with one point for each of the homogenized tensors."""
        return cls.joined([cls._of_one(limit) for limit in limits])

    @classmethod
    def _of_one(cls, limit: HomogenizedTensor) -> "Estimates":
        standard_errors = None if limit.standard_error is None else limit.standard_error[None]
        bounds = None if limit.bounds is None else limit.bounds[None]
        return cls(limit.values[None], np.array([limit.error]), [limit], standard_errors, bounds)

    @classmethod
    def unaveraged(cls, medium: PlacedMedium, points: Array) -> "Estimates":
        """The medium's own values at the points (n, d), without upscaling and with zero error."""
        return cls(medium.unaveraged(points), np.zeros(len(points)), [])

    @classmethod
    def joined(cls, parts: list["Estimates"]) -> "Estimates":
        """The concatenation of several estimates."""
        standard_errors = None
        if any(part.standard_errors is not None for part in parts):
            standard_errors = Effective.concatenate(
                [p.standard_errors or p.values * 0.0 for p in parts]
            )
        bounds = [part.bounds for part in parts if part.bounds is not None]
        return cls(
            Effective.concatenate([part.values for part in parts]),
            np.concatenate([part.errors for part in parts]),
            [limit for part in parts for limit in part.limits],
            standard_errors,
            np.concatenate(bounds) if len(bounds) == len(parts) else None,
        )

    def __getitem__(self, index: Array | slice) -> "Estimates":
        picked = replace(self, values=self.values[index], errors=self.errors[index])
        if self.standard_errors is not None:
            picked = replace(picked, standard_errors=self.standard_errors[index])
        if self.bounds is not None:
            picked = replace(picked, bounds=self.bounds[index])
        return picked

    def times(self, factors: Array) -> "Estimates":
        """The estimates multiplied by the slow factors (n, 2) of tensor and density."""
        standard_errors = self.standard_errors and scaled(self.standard_errors, factors)
        bounds = None if self.bounds is None else self.bounds * factors[:, :1, None, None]
        return replace(
            self,
            values=scaled(self.values, factors),
            standard_errors=standard_errors,
            bounds=bounds,
        )

    def spread_to(self, values: Effective, error: float) -> "Estimates":
        """Estimates for `values` that were fitted to these ones, with the relative `error`.

        Their relative standard error is the mean of these estimates' relative standard errors.
        """
        standard_errors = None
        if self.standard_errors is not None:
            relative = (self.standard_errors * (1 / self.values.magnitude)).mean()
            standard_errors = relative[None] * values.magnitude
        return Estimates(values, np.full(len(values), error), self.limits, standard_errors)

    def first(self) -> HomogenizedTensor:
        """The first solve's `HomogenizedTensor`, with the values at the first point."""
        standard_errors = None if self.standard_errors is None else self.standard_errors[0]
        return replace(self.limits[0], values=self.values[0], standard_error=standard_errors)

    @property
    def parameters(self) -> dict[str, Any]:
        """The micro parameters of the first solve that has any, with the least solid fraction."""
        chosen = [limit.parameters for limit in self.limits if limit.parameters]
        shares = [each["solid_fraction"] for each in chosen if "solid_fraction" in each]
        first = next(iter(chosen), {})
        return first | {"solid_fraction": min(shares)} if shares else first

    @property
    def limiting_factor(self) -> str:
        """The limiting factor of the least accurate solve: why its error is no smaller."""
        return max(self.limits, key=lambda limit: limit.error).limiting_factor

    @property
    def grows(self) -> bool:
        """Whether micro solutions grow in time at any of the points."""
        return any(limit.grows for limit in self.limits)

    @property
    def finite_errors(self) -> Array:
        """The relative errors, with 1 in place of any that could not be estimated."""
        return np.where(np.isfinite(self.errors), self.errors, 1.0)

    def warn_of_errors(self, medium: PlacedMedium, tolerance: float) -> None:
        """Warn if the medium is unstable, or if the tolerance is missed anywhere."""
        if self.grows:
            warn(
                f"micro solutions grow in {medium.name}: the resolved equation is itself unstable "
                "there. The effective tensor is its homogenized limit, which a resolved run will "
                "not follow for long"
            )
        errors = self.finite_errors
        if missed := int((errors > tolerance).sum()):
            warn(
                f"the effective tensor of {medium.name} misses the tolerance {tolerance:g} at "
                f"{missed} of {len(errors)} points: its estimated error reaches "
                f"{errors.max():.2g}, because {self.limiting_factor or 'it changes quickly there'}",
                about="upscaling.tolerance",
            )
