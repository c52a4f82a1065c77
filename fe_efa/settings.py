"""How closely a medium is to be upscaled. Data only."""

from dataclasses import dataclass, fields
from typing import Any

from fe_efa.errors import InputError, require_choice, require_positive
from fe_efa.support import limits
from fe_efa.support.defaults import DefaultFloat, store_count

_TENSOR_TOLERANCE = DefaultFloat(1e-3)


@dataclass(frozen=True, kw_only=True)
class Upscaling:
    """How the effective tensor is computed. Whatever is not fixed here is chosen by pilot solves.

    Any of eta, tau, p and q fixes the paper's average, which is then made at every macro node.
    A medium that jumps or has several scales gets static solves or plain means where those apply,
    unless its micro problem is fixed.

    Args:
        tolerance: On the tensor: max |error| / max |entry|. By default it is 1e-3, but for a `Box`
            without cells it follows from the wave's tolerance.
        eta: The full width of the average in space; in a fixed average by default 10 epsilon.
        tau: Its full width in time; by default eta over the wave speed.
        p: The vanishing moments of the kernel K^{p,q}; by default 5.
        q: Its continuous derivatives; by default 7.
        points_per_epsilon: Fixes the spacing of the micro grid.
        degree: Fixes the degree of its elements.
        boundary: That of micro boxes, "periodic" or "dirichlet".
        max_frequency: For media without scale separation: keep what waves up to it see.
        samples: The realisations of a random medium to average.
        max_work: The most node updates in one micro solve; 1e9 take a second or two.
        dispersion: Whether to add the fourth-order tensor, which waves need that travel far.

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

    def __post_init__(self) -> None:
        if not 1e-13 <= self.tolerance < 1:
            raise InputError(f"upscaling.tolerance must lie in [1e-13, 1), not {self.tolerance}")
        for name in ("eta", "tau", "points_per_epsilon", "max_frequency", "max_work"):
            require_positive(f"upscaling.{name}", getattr(self, name))
        store_count(self, "upscaling", "p", 0, 100)
        store_count(self, "upscaling", "q", 0, 100)
        store_count(self, "upscaling", "degree", 1, limits.DEGREE)
        store_count(self, "upscaling", "samples", 1, 1e6)
        require_choice("upscaling.boundary", self.boundary, ("periodic", "dirichlet"))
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

    def given(self) -> dict[str, Any]:
        """The settings that differ from their defaults."""
        values = {field: getattr(self, field.name) for field in fields(self)}
        return {field.name: value for field, value in values.items() if value != field.default}

    @property
    def fixes_average(self) -> bool:
        """Whether the user has chosen the paper's average."""
        return any(value is not None for value in (self.eta, self.tau, self.p, self.q))

    @property
    def fixes_plan(self) -> bool:
        """Whether the user has chosen that, or the spacing of the micro grid."""
        return self.fixes_average or self.points_per_epsilon is not None

    @property
    def wave_settings(self) -> list[str]:
        """The names of those given that only micro problems with waves have."""
        names = ["tau", "degree", "points_per_epsilon", "boundary"]
        if not self.max_frequency:
            names += ["eta", "p", "q"]
        return [name for name in names if name in self.given()]

    @property
    def asks_for_waves(self) -> bool:
        """Whether the user has chosen anything that only micro problems with waves have."""
        chosen = self.fixes_plan or self.degree or self.max_frequency
        return bool(chosen) or self.boundary != "periodic"
