"""The tables and keys of a case file."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from fe_efa.errors import suggestion


def _formula(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("must be a number, or a formula in quotes")
    return value


def _components(value: Any) -> Any:
    return list(map(_formula, value)) if isinstance(value, list) else _formula(value)


def _tensor(value: Any) -> Any:
    if not isinstance(value, list):
        return _formula(value)
    if not all(isinstance(row, list) for row in value):
        raise ValueError('must be one formula or a matrix, such as [["a", "b"], ["b", "c"]]')
    return [[_formula(entry) for entry in row] for row in value]


def _numbers(value: Any) -> Any:
    """One number or a list of them, checked here because a union would report two errors."""
    if not all(
        type(v) in (int, float) and abs(v) < 1e300
        for v in (value if isinstance(value, list) else [value])
    ):
        raise ValueError("must be a finite number or a list of them")
    return value


def _column(value: Any) -> Any:
    if type(value) not in (str, int):
        raise ValueError("must be a name or a number")
    return value


def _kernel(value: Any) -> Any:
    if isinstance(value, str):
        return value
    keys = sorted(key.lower() for key in value) if isinstance(value, dict) else None
    if keys not in (["p", "q"], ["beta", "p"]):
        raise ValueError("must be a formula in t, { p = 5, q = 7 } or { p = 1, beta = 8 }")
    return dict(zip(map(str.lower, value), _numbers(list(value.values()))))


def _boundary(value: Any) -> Any:
    def condition(c: Any) -> Any:
        if isinstance(c, dict) and [key.lower() for key in c] == ["dirichlet"]:
            return {"dirichlet": _components(*c.values())}
        if not isinstance(c, str):
            raise ValueError(
                'a condition is a name, such as "neumann", or { dirichlet = "formula" }'
            )
        return c.strip().lower()

    if not isinstance(value, dict) or [key.lower() for key in value] == ["dirichlet"]:
        return condition(value)
    sides = ("default", *(axis + end for axis in "xyz" for end in ("min", "max")))
    return {
        part.lower() if part.lower() in sides else part: condition(c) for part, c in value.items()
    }


def _layer(value: Any) -> Any:
    """The absorbing layer in lower case and as floats; `WaveProblem` checks the rest."""
    if isinstance(value, dict):
        return {key.lower(): _layer(thickness) for key, thickness in value.items()}
    if isinstance(value, str):
        return value.strip().lower()
    return float(value) if type(value) is int else value


def _wavelet(value: Any) -> Any:
    if isinstance(value, dict) and [key.lower() for key in value] == ["file"]:
        [name] = value.values()
        if isinstance(name, str):
            return {"file": name}
    if isinstance(value, dict | list):
        raise ValueError('must be a name, a formula in t, or { file = "w.csv" }')
    return _formula(value)


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


Formula = Annotated[Any, AfterValidator(_formula)]
Components = Annotated[Any, AfterValidator(_components)]
Tensor = Annotated[Any, AfterValidator(_tensor)]
RowNumbers = Annotated[Any, AfterValidator(_numbers)]
Column = Annotated[Any, AfterValidator(_column)]
Word = Annotated[str, AfterValidator(lambda word: word.strip().lower())]
Whole = Annotated[
    int,
    BeforeValidator(lambda n: int(n) if isinstance(n, float) and n.is_integer() else n),
    Field(ge=-(2**63), lt=2**63),
]
Point = Annotated[list[float], BeforeValidator(_listed)]


class Table(BaseModel):
    """A table whose keys may be in any letter case, and none of which may be unknown."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError("must be a table")
        names = [about.alias or name for name, about in cls.model_fields.items()]
        known = {name.lower(): name for name in names}
        table = {}
        for key, value in given.items():
            if key.lower() not in known:
                raise ValueError(f"unknown key '{key}'; {suggestion(key, names)}")
            if known[key.lower()] in table:
                raise ValueError(f"the key '{key}' is given twice")
            table[known[key.lower()]] = value
        return table


class Domain(Table):
    box: list[list[float]] | None = None
    cells: RowNumbers | None = None
    mesh: str | None = None
    degree: Whole = 1
    boundary: Annotated[Any, AfterValidator(_boundary)] = "dirichlet"
    layer: Annotated[Any, AfterValidator(_layer)] | None = None
    depth: Word | None = None


class Phase(Table):
    A: Tensor | None = None
    speed: Formula | None = None
    vp: Formula | None = None
    vs: Formula | None = None
    lambda_: Formula | None = Field(None, alias="lambda")
    mu: Formula | None = None
    C: Tensor | None = None
    density: Formula | None = None


class MaterialTable(Phase):
    epsilon: float | None = None
    period: RowNumbers | None = None
    labels: Formula | None = None
    phases: dict[str, Phase] | None = None


class RegionTable(MaterialTable):
    where: Formula


class MediumTable(MaterialTable):
    form: Word = "nondivergence"
    groups: dict[str, MaterialTable] = {}
    # None by default, so that old cases keep their hashes.
    regions: dict[str, RegionTable] | None = None


class FieldTable(Table):
    file: str | None = None
    spacing: RowNumbers | None = None
    origin: RowNumbers | None = None
    axes: Word | None = None
    flip: Word | None = None
    tile: bool | None = None
    shape: Annotated[list[Whole], BeforeValidator(_listed)] | None = None
    dtype: str | None = None
    column: Column | None = None
    coordinate: Column | None = None
    decimal: Annotated[str, Field(pattern="^[.,]$")] | None = None
    stored: bool | None = None
    header_bytes: list[Whole] | None = None
    unit: str | None = None
    length_unit: str | None = None
    random: Word | None = None
    correlation_length: float | None = None
    seed: Whole | None = None


class Initial(Table):
    u: Components = 0.0
    v: Components = 0.0


class Source(Table):
    f: Components | None = None
    at: Point | None = None
    wavelet: Annotated[Any, AfterValidator(_wavelet)] | None = None
    frequency: float | None = None
    delay: float | None = None
    cycles: float | None = None
    amplitude: float | None = None
    force: list[float] | None = None
    moment: list[list[float]] | None = None
    width: float | None = None
    normal: Point | None = None
    focus: float | None = None


class Shot(Source):
    start: Point | None = None
    end: Point | None = None
    count: Annotated[Whole, Field(ge=1, le=10**5)] | None = None


class Time(Table):
    end: float
    step: float | None = None


class WaveTable(Table):
    precision: Word | None = None
    tolerance: float | None = None
    estimate: bool | None = None


class UpscalingTable(Table):
    tolerance: float = 1e-3
    eta: float | None = None
    tau: float | None = None
    p: Whole | None = None
    q: Whole | None = None
    points_per_epsilon: float | None = None
    degree: Whole | None = None
    boundary: Word | None = None
    max_frequency: float | None = None
    samples: Whole | None = None
    max_work: float | None = None
    dispersion: bool | None = None
    kernel: Annotated[Any, BeforeValidator(_kernel)] = None
    box_width: float | None = None
    field: str | None = None


class LineTable(Table):
    start: Point
    end: Point
    count: Annotated[Whole, Field(ge=1, le=10**6)]


class TransducerTable(Table):
    at: Point
    width: float
    normal: Point
    focus: float | None = None


class Output(Table):
    receivers: list[Point] = []
    lines: Annotated[list[LineTable], BeforeValidator(_listed)] = []
    transducers: Annotated[list[TransducerTable], BeforeValidator(_listed)] | None = None
    moving: bool | None = None
    snapshots: RowNumbers = 10
    maps: bool | None = None
    window: list[list[float]] | None = None
    record: Word | None = None
    segy: bool = False
    picture: bool = True
    checkpoint_seconds: Annotated[float, Field(gt=0)] = 60.0


class CaseFile(Table):
    domain: Domain
    medium: MediumTable
    fields: dict[str, FieldTable] = {}
    initial: Initial = Initial()
    source: Annotated[list[Source], BeforeValidator(_listed)] = []
    shot: Annotated[list[Shot], BeforeValidator(_listed)] | None = None
    time: Time | None = None
    wave: WaveTable | None = None
    upscaling: UpscalingTable = UpscalingTable()
    output: Output = Output()
