"""The one time loop, and its observers."""

from dataclasses import dataclass, field

from mpi4py import MPI

import numpy as np
import pytest

import fe_efa as fe
from fe_efa.parallel.ranks import TaskPool
from fe_efa.simulation.driver import drive, every_step
from fe_efa.simulation.simulation import Simulation


@dataclass
class Peaks:
    """An observer that keeps max u by the number of the step."""

    steps: object
    seen: dict = field(default_factory=dict)

    def observe(self, run):
        self.seen[run.step] = run.u.max()


@pytest.fixture
def run():
    line = fe.Box([[0, 1]], 10)
    problem = fe.WaveProblem(line, fe.Medium(1), 0.4, degree=4, u="sin(pi*x)", step=0.0004)
    return Simulation.prepare(problem, "dns", "fe", fe.Upscaling(), TaskPool(MPI.COMM_SELF)).start()


def test_each_observer_sees_the_wave_at_its_own_steps_and_no_others(run):
    some, others, none = Peaks({0, 333, 1000}), Peaks([7]), Peaks(())
    assert drive(run, [some, others, none])
    assert [list(each.seen) for each in (some, others, none)] == [[0, 333, 1000], [7], []]
    exact = {step: np.cos(np.pi * 0.0004 * step) for step in some.seen}
    assert some.seen == pytest.approx(exact, abs=1e-5)


def test_an_observer_without_steps_sees_the_start_and_the_end_and_adds_no_stops(run):
    passive = Peaks(None)
    drive(run, [passive])
    assert {0, 1000} < set(passive.seen) and len(passive.seen) < 100


def test_an_interrupted_run_stops_before_its_observers_and_can_go_on(run):
    peaks = Peaks(every_step(run))
    assert not drive(run, [peaks], is_interrupted=lambda: run.step == 5)
    assert list(peaks.seen) == [0, 1, 2, 3, 4]
    assert drive(run, [peaks]) and list(peaks.seen) == list(range(1001))
