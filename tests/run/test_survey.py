"""Surveys, in Python and from the command line."""

import json
import os
import pickle
import signal
import subprocess
import time
from dataclasses import replace

import numpy as np
import obspy
import pytest
from elastic_media import relative
from support import cli, command, point_source_2d, ricker, traces

import fe_efa as fe
from fe_efa.io.read.case import read_case

CASE = """
[domain]
box = [[0, 2000], [0, 1000]]
cells = [20, 10]
degree = 4
depth = "y"
boundary = "absorbing"
layer = "outside"

[medium]
epsilon = 0.01
A = "1000^2*(5 + 4*sin(2*pi*y/eps))/3"

[[shot]]
start = [100, 300]
end = [1100, 300]
count = 41
wavelet = { file = "w.csv" }

[time]
end = 1.8

[output]
moving = true
receivers = [[400, 300], [800, 0]]
segy = true
picture = false
"""


def home(folder, case=CASE):
    t = np.arange(0, 1.3, 0.01)
    np.savetxt(folder / "w.csv", np.column_stack([ricker(t, 2), t]), "%.9f", ";", header="w;t")
    (folder / "case.toml").write_text(case)
    return folder


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = home(tmp_path_factory.mktemp("survey"))
    done = cli("run", "case.toml", "--out", "out", cwd=folder)
    assert done.returncode == 0 and "41 shots" in done.stdout and "warning" not in done.stderr
    return folder / "out"


def test_each_shot_has_greens_function_at_its_own_receivers(finished):
    survey = fe.load_results(finished)
    exact = np.transpose([point_source_2d(r, survey.times, 2) / 1e6 for r in (0.5, 0.8)])
    assert max(relative(shot.traces, exact) for shot in survey) < 0.02
    assert survey.receivers[40] == pytest.approx(np.array([[1500, 600], [1900, 300]]))
    last = fe.load_results(finished / "shots/0040")
    assert (last.traces == traces(finished / "shots/0040")[:, 1:]).all()
    assert np.sqrt(last.A[:, 0, 0]) == pytest.approx(1000, rel=1e-3)
    assert (pickle.loads(pickle.dumps(survey)).traces == survey.traces).all()


def test_one_segy_file_has_all_shots_with_their_places(finished):
    stream = obspy.read(finished / "traces.sgy", format="SEGY")
    header = stream[-2].stats.segy.trace_header
    scale = -header.scalar_to_be_applied_to_all_coordinates
    assert len(stream) == 82 and header.original_field_record_number == 41
    assert [header.source_coordinate_x, header.group_coordinate_x] == [1100 * scale, 1500 * scale]
    assert header.source_depth_below_surface == 300 * scale == -header.receiver_group_elevation / 2
    assert relative(stream[-2].data, point_source_2d(0.5, stream[-2].times(), 2) / 1e6) < 0.02


def test_a_survey_that_is_stopped_and_killed_resumes_to_the_same_traces(finished, tmp_path):
    out = home(tmp_path) / "out"
    arguments = ("-m", "fe_efa", "run", "case.toml", "--out", "out", "--resume")
    for number, awaited in ((signal.SIGTERM, "0000"), (signal.SIGKILL, "0024")):
        with subprocess.Popen(command(*arguments), cwd=tmp_path, start_new_session=True) as process:
            while not (out / "shots" / awaited / "summary.json").exists():
                assert process.poll() is None
                time.sleep(0.002)
            os.killpg(process.pid, number)
        assert process.returncode in (1, -signal.SIGKILL) and not (out / "summary.json").exists()
    first = (out / "shots/0000/receivers.csv").stat().st_mtime_ns
    assert cli(*arguments[2:], cwd=tmp_path, ranks=2).returncode == 0
    assert (out / "shots/0000/receivers.csv").stat().st_mtime_ns == first
    resumed, whole = map(fe.load_results, (out, finished))
    assert relative(resumed.traces, whole.traces) < 1e-12
    assert resumed.summary["wave_error_estimate"] == whole.summary["wave_error_estimate"]


def test_fewer_shots_replace_more_and_keep_snapshots_and_maps_of_their_own(finished, tmp_path):
    subprocess.run(["cp", "-r", finished, tmp_path], check=True)
    case = CASE.replace("count = 41", "count = 5") + "snapshots = [1.0]\nmaps = true\n"
    done = cli("run", "case.toml", "--out", "out", "--overwrite", cwd=home(tmp_path, case))
    assert done.returncode == 0, done.stderr
    assert sorted(os.listdir(tmp_path / "out/shots")) == [f"000{k}" for k in range(5)]
    shot = fe.load_results(tmp_path / "out")[3]
    r = np.linalg.norm(shot.points - [850, 300], axis=1)
    node = np.argmin(np.abs(r - 400) + np.abs(shot.points[:, 1] - 300))
    exact = point_source_2d(r[node] / 1000, shot.times, 2) / 1e6
    found = [shot.snapshots[0][node], shot.peak[node], shot.rms[node]]
    at = np.interp(shot.snapshot_times[0], shot.times, exact)
    assert found == pytest.approx([at, exact.max(), np.mean(exact**2) ** 0.5], rel=0.02)
    assert json.loads((tmp_path / "out/summary.json").read_text())["format"] == "survey"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "the wavelet .*w.csv: the file .* does not exist"),
        ("t,w\n0,0\n1,1\n2,x\n3,0\n4,0\n", "w.csv: line 4: 'x' is not a number"),
        ("t,w\n0,0\n2,1\n1,0\n3,0\n", "w.csv: the times of a wavelet must rise"),
        ("0\n1\n0\n1\n0\n", "w.csv: it needs the two columns t and w, and has 1"),
    ],
)
def test_a_bad_wavelet_file_is_named_when_the_case_is_read(text, message, tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    if text:
        (tmp_path / "w.csv").write_text(text)
    with pytest.raises(fe.InputError, match=message):
        read_case(tmp_path / "case.toml")


@pytest.mark.parametrize(
    ("end", "message"),
    [
        pytest.param("[100, 1020]", "shot 39 at (100, 1002)", marks=pytest.mark.slow),
        ("[1300, 300]", "in shot 37, receiver 1 at (2010,"),
    ],
)
def test_a_shot_or_its_receiver_outside_the_domain_is_named_before_any_work(end, message, tmp_path):
    home(tmp_path, CASE.replace("[1100, 300]", end))
    done = cli("run", "case.toml", "--out", "out", cwd=tmp_path, ranks=2)
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and message in done.stderr
    assert not (tmp_path / "out").exists()


def test_moving_elastic_receivers_in_a_batch_equal_single_runs():
    problem = fe.WaveProblem(
        fe.Box([[0, 1]] * 2, 5), fe.Medium(form="elastic", vp="2 + x", vs=1), 0.5, degree=3,
        receivers=[[0.1, 0.2], [-0.1, 0]], moving=True, estimate=False,
    )  # fmt: skip
    shots = [fe.PointSource([x, 0.4], "t", force=[x, 1]) for x in np.linspace(0.2, 0.8, 7)]
    survey = fe.solve_survey(problem, shots)
    alone = replace(problem, sources=shots[5:6], moving=False, receivers=[[0.8, 0.6], [0.6, 0.4]])
    assert relative(survey[5].traces, fe.solve(alone).traces) < 1e-12
    with pytest.raises(fe.InputError, match="moving needs shots"):
        fe.solve(problem)


@pytest.mark.filterwarnings("ignore:the mesh is too coarse")
@pytest.mark.parametrize("far", [True, False], ids=["out of reach", "sampled wavelet"])
def test_the_estimate_is_that_of_a_shot_that_is_hard_and_not_of_one_that_seems_so(far):
    t = np.arange(0, 0.3, 0.002)
    shots = [fe.PointSource([0.1 if far else 2], frequency=14 if far else 3)]
    shots.append(fe.PointSource([2.2], (t, ricker(t, 14))))
    line = fe.Box([[0, 4]], 60)
    problem = fe.WaveProblem(line, fe.Medium(1), 1, degree=4, receivers=[3])
    with pytest.warns(fe.AccuracyWarning, match="the wave is off by"):
        survey = fe.solve_survey(problem, shots)
    late = survey.times - 0.8 - 1.2 / 14
    error = relative(survey.traces[1, :, 0], late * np.exp(-((14 * np.pi * late) ** 2)) / 2)
    assert error > 0.1 and error / 3 < survey.summary["wave_error_estimate"] < 3 * error
