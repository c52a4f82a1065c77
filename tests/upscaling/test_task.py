"""Homogenized tensors in checkpoints, and the optional parts of their values."""

import numpy as np

from fe_efa.model.media.effective import Effective
from fe_efa.upscaling.task import HomogenizedTensor

RELEASED_RECORD = (
    b'[{"values": [3.0, 2.0], "error": 0.01, "parameters": {"micro": "static"}, "obstacle": "why", '
    b'"grows": true, "standard_error": [0.5, 0.25], "bounds": [[[2.5]], [[3.5]]]}, [7.0]]'
)


def test_the_record_of_a_released_checkpoint_is_read_and_written_unchanged():
    row = np.array(list(RELEASED_RECORD), dtype=float)
    limit, costs = HomogenizedTensor.unpacked(row)
    assert (limit.values.tensor.item(), limit.values.density, limit.error) == (3, 2, 0.01)
    assert (limit.standard_error.tensor.item(), limit.bounds.shape, costs) == (0.5, (2, 1, 1), [7])
    assert limit.packed({"solve": 7.0}).tolist() == row.tolist()


def test_the_dispersion_tensor_is_indexed_scaled_and_joined_with_the_other_parts():
    D = np.array([1.0, 2.0]).reshape(2, 1, 1, 1, 1)
    values = Effective(np.ones((2, 1, 1)), np.ones(2), D)
    changed = (values * np.array([10, 100]) + values)[::-1].replaced(np.array([1]), values[:1])
    assert Effective.concatenate([changed, values]).dispersion.ravel().tolist() == [202, 1, 1, 2]
    assert (values + Effective(values.tensor, values.density)).dispersion is None
    assert values.packed().shape == (2, 2)
