"""Units as well logs, spreadsheets and scanners spell them."""

import re

import numpy as np

from fe_efa.errors import InputError

# The size of each unit in SI, grouped by the powers of length, time and mass. Well logs are in
# capitals, so case cannot count; and they write K for the kilogram, F for the foot and C3 for cm³.
_UNITS: dict[tuple[int, int, int], dict[str, float]] = {
    (1, 0, 0): {
        "m meter meters metre metres": 1.0,
        "km": 1e3,
        "cm c": 1e-2,
        "mm": 1e-3,
        "um micron microns": 1e-6,
        "nm": 1e-9,
        "ft f feet foot": 0.3048,
        "kft": 304.8,
        "in inch": 0.0254,
    },
    (0, 1, 0): {"s sec": 1.0, "ms msec": 1e-3, "us usec": 1e-6, "ns": 1e-9},
    (0, 0, 1): {"kg k": 1.0, "g gm gr": 1e-3, "lb": 0.45359237},
    (3, 0, 0): {"cc": 1e-6},
    (-1, -2, 1): {"pa": 1.0, "kpa": 1e3, "mpa": 1e6, "gpa": 1e9},
}
_BY_NAME = {
    name: (size, np.array(powers))
    for powers, sizes in _UNITS.items()
    for names, size in sizes.items()
    for name in names.split()
}
_SPELLINGS = {"µ": "u", "μ": "u", "³": "3", "²": "2", "^": "", "**": "", " ": "", "usp": "us/"}


def _parse(unit: str) -> tuple[float, tuple[int, ...]] | None:
    """The size in SI and the dimension of a known unit or a quotient of such; else None."""
    if unit.startswith("mPa"):  # the one unit whose case counts
        return None
    text = unit.lower()
    for written, plain in _SPELLINGS.items():
        text = text.replace(written, plain)
    size = 1.0
    dimension = np.zeros(3, dtype=int)
    for k, factor in enumerate(text.split("/")):
        found = re.fullmatch(r"([a-z]+)([23]?)", factor)
        if not found or found[1] not in _BY_NAME:
            return None
        power = int(found[2] or 1) * (-1 if k else 1)
        size *= _BY_NAME[found[1]][0] ** power
        dimension += _BY_NAME[found[1]][1] * power
    return size, tuple(dimension.tolist())


def is_unit(text: str) -> bool:
    """Whether the text is a unit that can be converted."""
    return _parse(text) is not None


def conversion(own: str | None, wanted: str, key: str) -> float:
    """The factor from the file's `own` unit to the `wanted` one.

    `key` names the option in errors.
    """
    target = _parse(wanted)
    if target is None:
        raise InputError(f'{key} = "{wanted}" is unknown; write for example "m", "us/ft", "kg/m3"')
    if not own:
        raise InputError(f"it states no unit, so {key} cannot convert it: scale it in the formula")
    source = _parse(own)
    if source is None or source[1] != target[1]:
        raise InputError(f'its unit is "{own}", which cannot be converted to {key} = "{wanted}"')
    return source[0] / target[0]
