"""Warnings and notes for keys that have no effect, so that none is ignored in silence.

A key that would have changed the result gets a warning. One that a case needs only under another
method, and that loses nothing under this one, gets a note.
"""

import math
import re
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any

from fe_efa.errors import InputError, note, warn
from fe_efa.model.instruments import PointSource
from fe_efa.model.media.medium import Medium, materials_of
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.problem import Source
from fe_efa.model.settings import Upscaling
from fe_efa.upscaling.field import EffectiveField

if TYPE_CHECKING:  # Python's users need not wait for the parser of case files
    from fe_efa.io.read.case import Case

_LIMITS = (
    "tolerance",
    "max_work",
)  # keys that only limit upscaling, and so lose nothing under "dns"
_PHYSICAL = 100  # a density above this is in physical units, in which the default of 1 is absurd


def check_settings(media: Collection[PlacedMedium], settings: Upscaling, method: str) -> None:
    """Raise if the settings ask for what the media lack, and tell what the method does not read."""
    if settings.samples and not any(medium.correlation_lengths for medium in media):
        raise InputError(
            "upscaling.samples needs a random field in the medium: add [fields.NAME] random = "
            '"gaussian" and use it'
        )
    if method != "dns" and not all(medium.equation.has_micro_waves for medium in media):
        _require_static(settings, method)
    materials = [material for medium in media for material in materials_of(medium.medium)]
    _check_densities([each.medium for each in materials if not each.is_missing])
    if method != "homogenized" and any(m.medium.period is not None for m in materials):
        note("medium.period is read only by the method 'homogenized'")
    if method == "efa":
        _check_spacing(media, settings)
        return
    for key in settings.given():
        if method == "dns" and key in _LIMITS:
            note(f"upscaling.{key} is not read by the method 'dns'")
        elif key == "dispersion" and method == "dns":
            note("upscaling.dispersion is not needed by the method 'dns', whose medium has its own")
        elif key not in (*_LIMITS, "dispersion"):
            warn(f"upscaling.{key} is read only by the method 'efa', and '{method}' ignores it")


def _check_densities(media: Collection[Medium]) -> None:
    """Warn of a material with the default density of 1, if others have physical densities."""
    lacking = [medium for medium in media if medium.density is None]
    given = [medium.density for medium in media if medium.density is not None]
    are_near_one = all(
        isinstance(density, int | float) and density < _PHYSICAL for density in given
    )
    if lacking and not are_near_one and lacking[0].form in ("acoustic", "elastic"):
        warn(f"{lacking[0].name} has no density and gets 1, though other materials have their own")


def _require_static(settings: Upscaling, method: str) -> None:
    """Raise for settings that need micro waves, which an elastic medium does not have."""
    if settings.dispersion:
        raise InputError(
            "upscaling.dispersion does not apply to an elastic medium: for waves that feel its "
            "fine structure, use upscaling.max_frequency"
        )
    if settings.wave_settings and method == "efa":
        raise InputError(
            f"upscaling.{settings.wave_settings[0]} belongs to micro problems with waves, and "
            "those of an elastic medium are static: leave it out"
        )


def _check_spacing(media: Iterable[PlacedMedium], settings: Upscaling) -> None:
    if not (settings.max_frequency and settings.points_per_epsilon):
        return
    for medium in media:
        if medium.axes and not (medium.epsilon or medium.correlation_lengths):
            warn(f"upscaling.points_per_epsilon is ignored, since {medium.name} has no epsilon")


def tell_if_smooth(settings: Upscaling, method: str) -> None:
    """Note that the upscaling settings were not needed, for a medium without fine structure."""
    if method == "efa" and settings.given():
        keys = ", ".join(settings.given())
        note(f"the medium has no fine structure, so [upscaling] is not needed ({keys})")


def check_against_field(field: EffectiveField, medium: PlacedMedium, settings: Upscaling) -> None:
    """Warn of settings that a stored field of the medium was not made with."""
    made_with = dict(field.parameters)
    if field.dispersion is not None and not settings.dispersion:
        note(
            "the stored field has a dispersion tensor, which upscaling.dispersion = true would use"
        )
    if medium.epsilon and "spacing" in made_with:
        made_with["points_per_epsilon"] = medium.epsilon / made_with["spacing"]
    for key, value in settings.given().items():
        if key in ("boundary", "max_work"):
            note(f"upscaling.{key} is not needed, since the effective field is a stored one")
        elif key not in ("tolerance", "dispersion") and not _has_setting(made_with, key, value):
            warn(f"upscaling.{key} = {value} is ignored: the stored field was not made with it")


def _has_setting(parameters: dict[str, Any], key: str, value: Any) -> bool:
    if key == "kernel":
        return value.describe().items() <= parameters.items()
    return math.isclose(parameters.get(key, math.nan), value)


def check_sources(sources: Iterable[Source]) -> None:
    """Warn of keys that the wavelets of the sources do not have."""
    for source in sources:
        if not isinstance(source, PointSource) or source.wavelet == "toneburst":
            continue
        if source.cycles != PointSource.cycles:
            warn('source.cycles is ignored: it belongs to the wavelet "toneburst"')


def check_fields(case: "Case") -> None:
    """Warn of the case's fields that no formula uses."""
    tables = case.resolved
    formulas = [tables["medium"], tables["initial"], tables["source"], tables["domain"]["boundary"]]
    formulas.append(tables.get("shot"))
    names = {name.lower() for text in _texts(formulas) for name in re.findall(r"\w+", text)}
    for name in tables["fields"]:
        if name.lower() not in names:
            warn(f"fields.{name} is ignored: no formula uses it")


def _texts(value: object) -> Iterable[str]:
    """The strings among nested values."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return [text for entry in value for text in _texts(entry)]
    return [value] if isinstance(value, str) else []
