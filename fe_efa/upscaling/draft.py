"""An effective field under construction: its values and errors, point by point."""

from dataclasses import dataclass, replace

import numpy as np

from fe_efa.equations.samples import clip_eigenvalues
from fe_efa.errors import warn
from fe_efa.media.neighbourhood import look_around
from fe_efa.media.placed import PlacedMedium
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import Team, on_root
from fe_efa.upscaling.estimators import Estimator
from fe_efa.upscaling.field import EffectiveField, witness
from fe_efa.upscaling.rows import pack, relative_size, unpack
from fe_efa.upscaling.sampling.patches import Patch, fit_patches
from fe_efa.upscaling.sampling.polynomials import Basis
from fe_efa.upscaling.sampling.regions import Region
from fe_efa.upscaling.tuning import SEPARATION, SHARE


@dataclass
class Draft:
    """A field under construction: one row of each array per point."""

    rows: Array
    errors: Array
    spread: Array | None
    labels: Array
    patches: list[tuple[Basis, Array]]
    estimator: Estimator  # the least accurate one that was used

    @classmethod
    def everywhere(cls, points: Array, estimator: Estimator) -> "Draft":
        spread = estimator.spread(points) if estimator.spread else None
        errors = np.full(len(points), estimator.error)
        return cls(
            estimator.values(points), errors, spread, np.full(len(points), -1), [], estimator
        )

    @classmethod
    def constant(cls, points: Array, estimator: Estimator, medium: PlacedMedium) -> "Draft":
        one = cls.everywhere(points[:1], estimator)
        one.labels[0], one.patches = 0, [(Basis.on(points[:1, medium.axes], 0), one.rows)]
        return one.at(np.zeros(len(points), dtype=int))

    @classmethod
    def joined(cls, parts: list["Draft"]) -> "Draft":
        """The parts end to end, with the first one's parameters and the worst one's obstacle."""
        rows, errors = (
            np.concatenate([p.rows for p in parts]),
            np.concatenate([p.errors for p in parts]),
        )
        before = np.cumsum([0, *(len(p.patches) for p in parts)])
        labels = np.concatenate([p.labels + n * (p.labels >= 0) for p, n in zip(parts, before)])
        spreads = [p.spread for p in parts if p.spread is not None]
        worst = replace(
            max((p.estimator for p in parts), key=lambda estimator: estimator.error),
            parameters=parts[0].estimator.parameters,
            grows=any(p.estimator.grows for p in parts),
        )
        patches = [patch for p in parts for patch in p.patches]
        return cls(
            rows, errors, np.concatenate(spreads) if spreads else None, labels, patches, worst
        )

    @classmethod
    def sampled(
        cls,
        points: Array,
        axes: tuple[int, ...],
        regions: list[Region],
        estimator: Estimator,
        tolerance: float,
        team: Team,
    ) -> "Draft":
        along, known = points[:, axes], dict[int, Array]()

        def solve(indices: Array) -> Array:
            if new := [k for k in indices.tolist() if k not in known]:
                known.update(zip(new, estimator.values(points[new])))
            return np.array([known[k] for k in indices.tolist()])

        # Nothing is gained by fitting more closely than the values are known.
        target = max(
            SHARE * tolerance,
            min(tolerance - estimator.error, tolerance / 2),
            2 * estimator.error * (estimator.error > tolerance),
        )
        patches: list[Patch] = fit_patches(along, regions, solve, target, estimator.error, team)
        rows, labels = np.empty((len(points), points.shape[1] ** 2 + 1)), np.full(len(points), -1)
        errors = np.full(len(points), estimator.error)
        for label, patch in enumerate(patches):
            rows[patch.members] = patch.basis.evaluate(patch.coefficients, along[patch.members])
            labels[patch.members] = label
        single = np.flatnonzero(labels < 0)
        if len(single):
            rows[single] = solve(single)
        witnesses = np.array([*(patch.witness for patch in patches), *single], dtype=int)
        witness_of = labels.copy()
        witness_of[single] = len(patches) + np.arange(len(single))
        if estimator.check:
            errors = np.maximum(errors, estimator.check(points[witnesses])[witness_of])
        for patch in patches:
            errors[patch.members] += patch.error
        spread = None
        if estimator.spread:
            size = np.abs(rows[:, :-1]).max(axis=1, keepdims=True)
            spread = (estimator.spread(points[witnesses]) / size[witnesses])[witness_of] * size
            errors = np.maximum(errors, 3 * relative_size(spread, rows))
        return cls(
            rows, errors, spread, labels, [(p.basis, p.coefficients) for p in patches], estimator
        )

    def at(self, index: Array) -> "Draft":
        spread = None if self.spread is None else self.spread[index]
        return Draft(
            self.rows[index],
            self.errors[index],
            spread,
            self.labels[index],
            self.patches,
            self.estimator,
        )

    def bound(self, medium: PlacedMedium, points: Array, length: float, team: Team) -> None:
        """Keep the tensors positive definite, which negative lobes near a jump can undo."""
        A, density = unpack(np.nan_to_num(self.rows, posinf=0.0, neginf=0.0))
        doubtful = np.flatnonzero(
            (self.errors > 0.1) | (np.linalg.eigvalsh(A)[:, 0] <= 0) | (density <= 0)
        )
        if len(doubtful):
            around = on_root(
                team.comm, lambda: look_around(medium, points[doubtful], 4.3 * length, 64)
            )
            bounded = pack(
                clip_eigenvalues(A[doubtful], around.lowest / 2, around.highest * 2),
                np.where(density[doubtful] > 0, density[doubtful], around.density),
            )
            moved = np.minimum(relative_size(bounded - self.rows[doubtful], bounded), 1.0)
            self.errors[doubtful] = np.maximum(self.errors[doubtful], moved)
            self.rows[doubtful], self.labels[doubtful[moved > 0]] = bounded, -1

    def finish(
        self, medium: PlacedMedium, points: Array, tolerance: float, solves: int
    ) -> EffectiveField:
        name, estimator = medium.name, self.estimator
        errors = np.where(np.isfinite(self.errors), self.errors, 1.0)
        if estimator.grows:
            warn(
                f"micro solutions grow in {name}: the resolved equation is itself unstable there. "
                "The effective tensor is its homogenized limit, which a resolved run will not "
                "follow for long"
            )
        if missed := int((errors > tolerance).sum()):
            everywhere = estimator.error > tolerance
            why = (
                (estimator.obstacle or SEPARATION)
                if everywhere
                else "they lie at a jump, or where the medium changes quickly"
            )
            warn(
                f"the effective tensor of {name} misses the tolerance {tolerance:g} at {missed} of "
                f"{len(points)} points: its estimated error reaches {errors.max():.2g}, because "
                f"{why}"
            )
        A, density = unpack(self.rows)
        spread = None if self.spread is None else unpack(self.spread)[0]
        return EffectiveField(
            points, A, density, errors, spread, estimator.parameters, solves, medium.equation.name,
            medium.axes, self.labels, self.patches, witness(medium, points),
        )  # fmt: skip
