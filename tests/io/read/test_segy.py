"""Models in SEG-Y files that segyio has written."""

import sys

import numpy as np
import pytest
import segyio

from fe_efa import AccuracyWarning, InputError, SimulationError, read_field

CUBE = (1500 + np.arange(6 * 5 * 4).reshape(6, 5, 4)).astype("f4")
PLACES = list(np.ndindex(6, 5))


def write(path, header, places=PLACES, endian="big"):
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount, spec.endian = 5, range(4), len(places), endian
    with segyio.create(path / "v.sgy", spec) as file:
        for k, (i, j) in enumerate(places):
            file.trace[k] = CUBE[i, j]
            file.header[k] = header(i, j)
    return path / "v.sgy"


@pytest.mark.parametrize("order", ["inline", "crossline", "shuffled"])
@pytest.mark.parametrize(
    ("first", "second", "endian"),
    [(189, 193, "big"), (189, 193, "little"), (9, 21, "big"), (17, 13, "big"), (181, 185, "big")],
)
def test_a_cube_is_found_wherever_its_line_numbers_are(first, second, endian, order, tmp_path):
    places = sorted(PLACES, key=lambda ij: ij[::-1]) if order == "crossline" else PLACES
    if order == "shuffled":
        places = np.random.default_rng(0).permutation(places).tolist()
    path = write(tmp_path, lambda i, j: {first: 100 + 2 * i, second: 7 + j}, places, endian)
    assert read_field(path, 1).values.tolist() == CUBE.tolist()


def test_lines_that_the_file_lists_downwards_keep_that_order(tmp_path):
    path = write(tmp_path, lambda i, j: {189: 50 - i, 193: 50 - j})
    assert read_field(path, 1).values.tolist() == CUBE.tolist()


def test_the_user_may_name_the_bytes_or_ask_for_a_line(tmp_path):
    path = write(tmp_path, lambda i, j: {41: i, 29: j})
    assert read_field(path, 1, header_bytes=[41, 29]).values.tolist() == CUBE.tolist()
    assert read_field(path, 1, header_bytes=[]).values.shape == (30, 4)
    with pytest.raises(InputError, match="several traces have the inline 0 and the crossline 0"):
        read_field(path, 1, header_bytes=[41, 189])


def test_a_cube_with_a_trace_missing_is_a_cube_with_a_warning(tmp_path):
    path = write(tmp_path, lambda i, j: {189: i + 1, 193: j + 1}, PLACES[:12] + PLACES[13:])
    with pytest.warns(AccuracyWarning, match="lacks 1 of the 6 by 5 traces"):
        values = read_field(path, 1).values
    assert np.argwhere((values != CUBE).any(axis=-1)).tolist() == [[2, 2]]
    assert values[2, 2, 0] in CUBE[1:4, 1:4, 0]


def test_a_turned_cube_without_line_numbers_does_not_pass_for_a_line(tmp_path):
    path = write(tmp_path, lambda i, j: {181: 230 * i - 97 * j, 185: 97 * i + 230 * j})
    with pytest.warns(AccuracyWarning, match="If it is a cube"):
        read_field(path, 1)


def test_a_straight_or_crooked_line_is_not_taken_for_a_cube(tmp_path):
    segyio.tools.from_array2D(str(tmp_path / "line.sgy"), CUBE[:, 0].copy())
    assert read_field(tmp_path / "line.sgy", 1).values.tolist() == CUBE[:, 0].tolist()
    stairs = [((k + 1) // 2, k // 2) for k in range(9)]
    path = write(tmp_path, lambda i, j: {189: i, 193: j}, stairs)
    assert read_field(path, 1).values.shape == (9, 4)


def test_without_segyio_the_message_says_what_to_install(tmp_path, monkeypatch):
    path = write(tmp_path, lambda i, j: {})
    monkeypatch.setitem(sys.modules, "segyio", None)
    with pytest.raises(SimulationError, match="pip install segyio"):
        read_field(path, 1)
