"""How closely a medium is to be upscaled. Data only."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

from fe_efa.errors import InputError, require_choice, require_positive
from fe_efa.model.formulas.formula import Formula, parse
from fe_efa.numerics.kernels import Kernel, OwnKernel
from fe_efa.support import limits
from fe_efa.support.arrays import Array
from fe_efa.support.defaults import DefaultFloat, store_count

_TENSOR_TOLERANCE = DefaultFloat(1e-3)
_NEWER = ("kernel", "box_width")


def _of_time(formula: Formula, t: Array) -> Any:
    return formula({"t": t})


@dataclass(frozen=True, kw_only=True)
class Upscaling:
    """How the effective tensor is computed. What is not set here is chosen by calibration solves.

    Any of eta, tau, p, q, kernel and box_width fixes the paper's average, which is then made at
    every macro node. A medium that jumps or has several scales gets static solves or plain means
    where those apply, unless its micro problem is fixed.

    Args:
        tolerance: The error allowed in the tensor: max |error| / max |entry|. By default it is
            1e-3, but for a `Box` without cells it follows from the wave's tolerance.
        eta: The full width of the average in space; in a fixed average by default 10 epsilon.
        tau: The full width of the average in time; by default eta over the wave speed.
        p: The number of vanishing moments of the kernel K^{p,q}; by default 5.
        q: The number of continuous derivatives of that kernel; by default 7.
        points_per_epsilon: The number of micro grid points per epsilon, which fixes their spacing.
        degree: The polynomial degree of the micro elements.
        boundary: The boundary condition of micro boxes, "periodic" or "dirichlet".
        max_frequency: For media without scale separation, the highest frequency of interest. The
            effective medium keeps the detail that waves up to this frequency see.
        samples: The number of realisations of a random medium to average.
        max_work: The most node updates in one micro solve; 1e9 take a second or two.
        dispersion: Whether to add the fourth-order tensor, which waves need that travel far.
        kernel: Instead of p and q, a `Kernel`, or any even function on [-1, 1]: a formula in t,
            or a callable of an array. A function is scaled to unit mass.
        box_width: The width of each micro box, at least eta. By default it is so wide that no wave
            from its sides reaches the average.

    Example:
        >>> medium = fe.Medium("5 + 4*sin(2*pi*x/eps)", epsilon=1e-5)
        >>> print(f"{fe.upscale(medium, [0.3], fe.Upscaling(tolerance=1e-8)).A.item():.7f}")
        3.0000000
    """

    tolerance: float = _TENSOR_TOLERANCE
    eta: float | None = None
    tau: float | None = None
    p: int | None = None
    q: int | None = None
    points_per_epsilon: float | None = None
    degree: int | None = None
    boundary: str = "periodic"
    max_frequency: float | None = None
    samples: int | None = None
    max_work: float = 1e10
    dispersion: bool = False
    kernel: Kernel | str | Callable[..., Any] | None = None
    box_width: float | None = None

    def __post_init__(self) -> None:
        if not 1e-13 <= self.tolerance < 1:
            raise InputError(f"upscaling.tolerance must lie in [1e-13, 1), not {self.tolerance}")
        for name in ("eta", "tau", "points_per_epsilon", "max_frequency", "max_work", "box_width"):
            require_positive(f"upscaling.{name}", getattr(self, name))
        store_count(self, "upscaling", "p", 0, 100)
        store_count(self, "upscaling", "q", 0, 100)
        store_count(self, "upscaling", "degree", 1, limits.DEGREE)
        store_count(self, "upscaling", "samples", 1, 1e6)
        require_choice("upscaling.boundary", self.boundary, ("periodic", "dirichlet"))
        self._store_kernel()
        if self.eta and self.box_width and self.box_width < self.eta:
            raise InputError(
                f"upscaling.box_width = {self.box_width:g} cannot hold an average of the width "
                f"upscaling.eta = {self.eta:g}"
            )
        if self.samples and self.max_frequency:
            raise InputError(
                "upscaling.max_frequency keeps the detail of one realisation, which "
                "upscaling.samples averages away: give one of them"
            )
        if self.dispersion and self.max_frequency:
            raise InputError(
                "upscaling.dispersion is for separated scales, and upscaling.max_frequency keeps "
                "all the detail that waves see: give one of them"
            )

    def _store_kernel(self) -> None:
        """Put a `Kernel` in the place of a formula or a callable."""
        given = self.kernel
        if given is None:
            return
        if self.p is not None or self.q is not None:
            raise InputError("upscaling.kernel takes the place of p and q: give one or the other")
        if isinstance(given, str):
            given = partial(_of_time, parse(given, ["t"], "upscaling.kernel"))
        if not callable(given):
            raise InputError(
                f"upscaling.kernel must be a Kernel, a formula in t or a callable, not {given!r}"
            )
        if not isinstance(given, Kernel):
            object.__setattr__(self, "kernel", OwnKernel.of(given))

    def __repr__(self) -> str:
        # This text names the solves in checkpoints, so newer settings appear only if given.
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        shown = {k: v for k, v in values.items() if v is not None or k not in _NEWER}
        return f"Upscaling({', '.join(f'{name}={value!r}' for name, value in shown.items())})"

    def given(self) -> dict[str, Any]:
        """The settings that differ from their defaults."""
        values = {field: getattr(self, field.name) for field in fields(self)}
        return {field.name: value for field, value in values.items() if value != field.default}

    @property
    def fixes_average(self) -> bool:
        """Whether the user has set a width or the kernel, and so fixed the paper's average."""
        values = (self.eta, self.tau, self.p, self.q, self.kernel, self.box_width)
        return any(value is not None for value in values)

    @property
    def fixes_micro_parameters(self) -> bool:
        """Whether the user has fixed the average, or the spacing of the micro grid."""
        return self.fixes_average or self.points_per_epsilon is not None

    @property
    def wave_settings(self) -> list[str]:
        """The names of the given settings that apply only to micro problems with waves."""
        names = ["tau", "degree", "points_per_epsilon", "boundary"]
        if not self.max_frequency:
            names += ["eta", "p", "q", "kernel", "box_width"]
        return [name for name in names if name in self.given()]

    @property
    def asks_for_waves(self) -> bool:
        """Whether the user has given a setting that calls for micro problems with waves."""
        chosen = self.fixes_micro_parameters or self.degree or self.max_frequency
        return bool(chosen) or self.boundary != "periodic"
