"""Written SEG-Y, as ObsPy and segyio read it."""

import numpy as np
import obspy
import pytest
import segyio
from segyio import TraceField

from fe_efa import AccuracyWarning
from fe_efa.io.write.segy import Gather, write_gathers

ONE = np.array([[100.0, 20.0]])


def written(tmp_path, times, trace):
    """Write one trace, and return the times and the values that ObsPy reads back."""
    write_gathers(tmp_path / "t.sgy", times, [Gather(trace[:, None], ONE)])
    [found] = obspy.read(tmp_path / "t.sgy", format="SEGY")
    return found.times(), found.data


def headers(tmp_path, receivers, source, depth):
    gather = Gather(np.ones((5, len(receivers))), np.array(receivers, float), np.array(source))
    write_gathers(tmp_path / "t.sgy", np.arange(5) / 1000, [gather], depth)
    return obspy.read(tmp_path / "t.sgy", format="SEGY")


@pytest.mark.parametrize(
    ("step", "interval"),
    [
        (5e-6, 5e-6),
        (1e-6, 1e-6),
        (3.3e-6, 2e-6),
        (3e-3, 3e-3),
        (1.234e-3 / 1.1, 1e-3),
        (0.05, 0.02),
    ],
)
def test_the_interval_is_in_microseconds(step, interval, tmp_path):
    omega = 0.05 / step
    times = step * np.arange(400)
    t, u = written(tmp_path, times, np.sin(omega * times))
    assert t[1] == pytest.approx(interval) and times[-1] - t[-1] < 1.001 * interval
    assert u == pytest.approx(np.sin(omega * t), abs=1e-5)


def test_a_slow_signal_with_tiny_steps_still_counts_microseconds(tmp_path):
    times = 2e-7 * np.arange(3000)
    t, u = written(tmp_path, times, np.sin(1e5 * times))
    assert t[1] == pytest.approx(1e-6) and u == pytest.approx(np.sin(1e5 * t), abs=1e-4)


def test_ultrasound_counts_smaller_units_and_says_so(tmp_path):
    times = np.linspace(0, 1e-5, 700)
    gather = Gather(np.sin(1e7 * times)[:, None], np.array([[0.018, 0.007]]))
    with pytest.warns(AccuracyWarning, match="units of 1e-09 s"):
        write_gathers(tmp_path / "t.sgy", times, [gather])
    with segyio.open(tmp_path / "t.sgy", ignore_geometry=True) as file:
        assert file.trace[0] == pytest.approx(np.sin(10 * file.samples), abs=1e-4)
        assert file.header[0][TraceField.GroupX] == 180_000


def test_long_traces_are_filtered_before_they_are_subsampled(tmp_path):
    times = 1e-4 * np.arange(200_000)
    fade = np.sin(np.pi * times / times[-1]) ** 2
    with pytest.warns(AccuracyWarning, match="lacks all above 400 Hz"):
        t, u = written(tmp_path, times, np.sin(60 * times) + fade * np.sin(2 * np.pi * 990 * times))
    assert u == pytest.approx(np.sin(60 * t), abs=1e-4)


def test_depth_is_an_elevation_and_no_position_on_the_map(tmp_path):
    stream = headers(tmp_path, [[400, 60], [1500, 60]], [1000, 30], "y")
    assert stream.stats.binary_file_header.seg_y_format_revision_number == 0x100
    with segyio.open(tmp_path / "t.sgy", ignore_geometry=True) as file:
        first = file.header[0]
        assert file.attributes(TraceField.offset)[:].tolist() == [-600, 500]
    scale = -first[TraceField.ElevationScalar]
    assert first[TraceField.GroupX] == 400 * -first[TraceField.SourceGroupScalar]
    assert first[TraceField.GroupY] == first[TraceField.SourceY] == 0
    assert first[TraceField.ReceiverGroupElevation] == -60 * scale
    assert first[TraceField.SourceDepth] == 30 * scale


@pytest.mark.parametrize(
    ("receiver", "depth"), [([400, 500], None), ([400, 500, 7], None), ([400, 500, 7], "z")]
)
def test_the_offset_is_the_distance_on_the_map(receiver, depth, tmp_path):
    headers(tmp_path, [receiver], [100] * len(receiver), depth)
    with segyio.open(tmp_path / "t.sgy", ignore_geometry=True) as file:
        assert file.header[0][TraceField.offset] == 500


def test_more_than_32767_receivers_overflow_no_header_field(tmp_path):
    receivers = np.arange(33_000.0)[:, None]
    write_gathers(
        tmp_path / "t.sgy", np.arange(4) / 1000, [Gather(np.ones((4, 33_000)), receivers)]
    )
    with segyio.open(tmp_path / "t.sgy", ignore_geometry=True) as file:
        assert (file.tracecount, file.bin[segyio.BinField.Traces]) == (33_000, 0)
        assert file.header[-1][TraceField.TraceNumber] == 33_000
