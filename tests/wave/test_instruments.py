"""Sampled wavelets and transducers, against exact waves."""

from dataclasses import replace

import numpy as np
import pytest
from elastic_media import relative
from support import point_source_2d, ricker

import fe_efa as fe
from fe_efa.model.instruments import face_of

TIMES = np.arange(0, 0.8, 0.01)
LINE = fe.WaveProblem(fe.Box([[0, 2]]), fe.Medium(1), 1.2, receivers=[1.3], tolerance=2e-3)


@pytest.mark.parametrize("arrange", [tuple, np.column_stack])
def test_a_sampled_wavelet_sends_half_its_integral(arrange):
    source = fe.PointSource([1], arrange([TIMES, ricker(TIMES, 4)]), delay=0.1)
    solution = fe.solve(replace(LINE, sources=[source]))
    t = solution.times - 0.3 - 0.1 - 0.3
    assert relative(solution.traces[:, 0], t * np.exp(-((4 * np.pi * t) ** 2)) / 2) < 2e-3


@pytest.mark.parametrize(
    ("times", "message"),
    [(TIMES - 0.3, "delay of 0.3"), (1000 * TIMES, "same unit"), (TIMES[::7], "few samples")],
)
def test_samples_that_cannot_be_what_was_meant_are_warned_of(times, message):
    source = fe.PointSource([1], (times, ricker(TIMES[:: 7 if len(times) < 20 else 1], 4)))
    with pytest.warns(fe.AccuracyWarning, match=message):
        fe.solve(replace(LINE, domain=fe.Box([[0, 2]], 50), sources=[source], estimate=False))


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        ([0, 1, 0, 1, 0], "as many times as values"),
        (([0, 1, 2], [0, 1, 0]), "4 samples or more"),
        (([0, 1, 1, 2], [0, 1, 1, 0]), "must rise, but 1 follows 1"),
        (([0, 1, 2, 3], [0, np.nan, 1, 0]), "sample 2 of the wavelet is no finite"),
        (([0, 1, 2, 3], [0, 0, 0, 0]), "are zero"),
    ],
)
def test_bad_samples_are_named(samples, message):
    with pytest.raises(fe.InputError, match=message):
        fe.PointSource([0], samples)


def test_faces_have_the_moments_of_a_disc_and_of_a_cap():
    normal = np.array([1, 2, 2]) / 3
    points, weights = face_of(fe.Transducer([1, 0, 0], width=2, normal=3 * normal), 0.1)
    offsets = points - [1, 0, 0]
    assert (weights * offsets.T) @ offsets == pytest.approx(
        (np.eye(3) - np.outer(normal, normal)) / 4
    )
    points, weights = face_of(fe.Transducer([0, 0, 0], width=6, normal=normal, focus=5), 0.2)
    assert np.linalg.norm(points - 5 * normal, axis=1) == pytest.approx(5)
    assert weights @ points == pytest.approx(0.5 * normal, rel=1e-5)  # half its depth


def test_a_focused_transducer_sends_and_receives_as_its_points_would_together():
    probe = fe.Transducer([0, 0], frequency=4, width=0.8, normal=[0.6, 0.8], focus=0.7)
    focus, aside = np.array([0.42, 0.56]), np.array([0.7, 0.1])
    problem = fe.WaveProblem(
        fe.Box([[-0.4, 0.8], [-0.3, 0.7]]), fe.Medium(1), 1.5, boundary="absorbing",
        layer="outside", sources=[probe], receivers=[focus, aside], tolerance=0.01,
    )  # fmt: skip
    sent = fe.solve(problem)
    angles = np.arctan2(-0.8, -0.6) + np.arcsin(4 / 7) * np.linspace(-1, 1, 81)[1::2]
    arc = focus + 0.7 * np.column_stack([np.cos(angles), np.sin(angles)])
    ways = np.linalg.norm(arc - aside, axis=1)
    exact = np.mean([point_source_2d(r, sent.times, 4) for r in ways], axis=0)
    assert relative(sent.traces.T, [point_source_2d(0.7, sent.times, 4), exact]) < 0.01

    heard = fe.solve(
        replace(problem, sources=[fe.PointSource(aside, frequency=4)], receivers=[probe])
    )
    assert relative(np.interp(sent.times, heard.times, heard.traces[:, 0]), exact) < 0.02


def test_the_echo_that_a_transducer_hears_of_its_own_pulse_meets_the_tolerance():
    probe = fe.Transducer([0.313, 0.05], frequency=5, width=0.1, normal=[1, 0])
    medium = fe.Medium(form="acoustic", speed="where(x > 0.8, 1.2, 1)")
    sides = {"xmin": "absorbing", "xmax": "absorbing", "default": "rigid"}
    problem = fe.WaveProblem(
        fe.Box([[0, 1], [0, 0.1]]), medium, 1.6, boundary=sides, layer="outside", sources=[probe],
        receivers=[probe],
    )  # fmt: skip
    solution = fe.solve(problem)
    late = solution.times > 0.6
    t = solution.times[late] - 0.24 - 2 * (0.8 - 0.313)
    exact = 0.2 / 2.2 * t * np.exp(-((5 * np.pi * t) ** 2)) / (2 * 0.1)
    assert (
        relative(solution.traces[late, 0], exact) < 0.02 > solution.summary["wave_error_estimate"]
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"at": [0.5, 0.02]}, "on the face of source 0, point .* is outside the domain"),
        ({"focus": 0.01}, "at least half its width"),
        ({"normal": [0, 0]}, "must not be zero"),
        ({"frequency": None}, "needs a frequency"),
        ({"at": [0.5], "normal": [1]}, "2D or 3D"),
    ],
)
def test_a_bad_transducer_is_named(changes, message):
    given = {"at": [0.5, 0.5], "frequency": 1, "width": 0.2, "normal": [1, 0]} | changes
    with pytest.raises(fe.InputError, match=message):
        square = fe.Box([[0, 1]] * 2, 4)
        fe.solve(fe.WaveProblem(square, fe.Medium(1), 1, sources=[fe.Transducer(**given)]))
