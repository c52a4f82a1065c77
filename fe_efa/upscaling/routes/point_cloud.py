"""The last resort, for scales that are too far apart to resolve and cannot be told apart."""

import numpy as np
from scipy.special import ndtri

from fe_efa.analysis.laminate import Layers
from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.sampled.clouds import EMPTY_VOIDS, Cloud
from fe_efa.model.media.effective import Effective
from fe_efa.support.arrays import scattered
from fe_efa.upscaling.static.bounds import TensorBounds
from fe_efa.upscaling.task import COST, STANDARD_ERRORS, HomogenizedTensor

_BATCHES = 16
_POINTS = 2**18  # in each batch
_WIDTH = 0.7  # the standard deviation of a cloud in longest wavelengths, which damps them by 1e-4
_UNRESOLVABLE = (
    "its scales are too far apart to resolve together. Write it as a formula, or as a callable of "
    "plain NumPy expressions, so that they can be upscaled one after the other"
)


def cloud_limit(local: LocalMedium, layers: Layers | None) -> HomogenizedTensor:
    """The homogenized tensor from means over Gaussian clouds of points. Not collective.

    If `layers` gives a closed form, the error is the scatter and the bias of the means. Otherwise
    the tensor is known only to lie between the harmonic and the arithmetic mean.
    """
    limiting_factor = _UNRESOLVABLE if local.vectors is None and local.spread > 1 else COST
    parameters = {"micro": "means", "box": "cloud", "points": _BATCHES * _POINTS}
    if layers is None:
        samples = _cloud(local, 0, _WIDTH).sample(local.medium, local.point, EMPTY_VOIDS)
        values = Effective.from_samples(samples, (_POINTS,))
        mean = values.mean()
        harmonic = Effective(np.linalg.inv(np.linalg.inv(values.tensor).mean(axis=0)), mean.density)
        bounds = TensorBounds(harmonic, mean)
        return HomogenizedTensor(bounds.middle, bounds.error, parameters, limiting_factor)

    def batches(width: float) -> Effective:
        clouds = (_cloud(local, k, width).coordinates(local.point) for k in range(_BATCHES))
        means = [[np.mean(term) for term in layers.terms(local.medium.sample(x))] for x in clouds]
        return layers.limit(np.transpose(means))

    found = batches(_WIDTH)
    mean = found.mean()
    scatter = STANDARD_ERRORS * found.std().relative_to(mean) / np.sqrt(_BATCHES)
    # The bias from slow variation is proportional to the cloud's variance, so doubling shows it.
    bias = batches(np.sqrt(2) * _WIDTH).mean().distance(mean)
    return HomogenizedTensor(mean, float(scatter + bias), parameters, limiting_factor)


def _cloud(local: LocalMedium, number: int, width: float) -> Cloud:
    """The Gaussian cloud of the numbered batch. `width` is in longest wavelengths."""
    dim = len(local.point)
    uniform = (scattered(_POINTS, dim) + np.random.default_rng(number).random(dim)) % 1
    return Cloud(dict(enumerate((width * local.lengths[-1] * ndtri(uniform)).T)))
