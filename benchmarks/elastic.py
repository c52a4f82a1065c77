"""The elastic step and tensor, against the scalar ones and against Devito."""

from collections.abc import Iterator
from dataclasses import replace

import macro_step
import numpy as np
from measure import Row, devito_at_hand, in_turns, quickest

import fe_efa as fe

_MOST = {2: 4, 3: 6}
_LAMBDA = "2 + sin(2*pi*x/eps)*sin(2*pi*y/eps)"
_MU = "1.2 + 0.5*cos(2*pi*x/eps) + 0.3*sin(2*pi*(x + y)/eps)"


def anisotropic(dim: int) -> fe.Medium:
    """A stiffness whose entries all differ, and all vary along every axis."""
    size = 3 * dim - 3
    place = " + ".join("xyz"[:dim])
    C = [
        [f"{1.0 * (i == j)} + 0.05*sin({place} + {i + j + i * j / 7})" for j in range(size)]
        for i in range(size)
    ]
    return fe.Medium(form="elastic", C=C)


def step_rows() -> Iterator[Row]:
    """The time of a step for each node, on one core."""
    with devito_at_hand() as devito:
        for name, (dim, cells) in macro_step.SIZES.items():
            for precision in ("double", "single"):
                scalar = macro_step.problem(dim, cells, full=True, precision=precision)
                full = replace(scalar, medium=anisotropic(dim), u=[scalar.u] * dim)
                rock = fe.Medium(form="elastic", vp="1.5 + x*y/9", vs="0.8 + x*y/9")
                side = cells * macro_step.DEGREE + 1
                steps = round(macro_step.UPDATES / 4 / side**dim)
                one, many, plain, theirs = in_turns(
                    [
                        *map(macro_step.timer, (scalar, full, replace(full, medium=rock))),
                        lambda: devito("elastic_step", dim, side, precision, steps),  # noqa: B023
                    ],
                    3,
                )
                yield Row(
                    f"{name}, {precision}: an anisotropic step over a scalar one of a full tensor",
                    f"{many / one:.1f}",
                    f"≤ {_MOST[dim]}",
                    many <= _MOST[dim] * one,
                )
                what = "Devito's isotropic step over our isotropic one; over our anisotropic one"
                yield Row(what, f"{theirs / plain:.2f}; {theirs / many:.2f}")


def tensor_rows() -> Iterator[Row]:
    """A smooth periodic 2D medium at a tolerance of 1e-4."""
    elastic = fe.Medium(form="elastic", epsilon=1e-4, lambda_=_LAMBDA, mu=_MU)
    scalar = fe.Medium(_MU, 1e-4, form="divergence")
    settings = fe.Upscaling(tolerance=1e-4)
    many, one = (
        quickest(lambda medium=medium: fe.upscale(medium, np.array([[0.3, 0.4]]), settings))
        for medium in (elastic, scalar)
    )
    what = "A smooth 2D stiffness at 1e-4 over a scalar tensor"
    yield Row(what, f"{many / one:.2f} ({many:.2g} s)", "≤ 10", many <= 10 * one)
