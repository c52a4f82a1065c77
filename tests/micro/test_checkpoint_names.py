"""Checkpoints name their solves by these texts, so a change would lose the stored solves."""

from fe_efa import Kernel
from fe_efa.micro.means.closed_form import MeanBox
from fe_efa.micro.parameters import MicroGrid, MicroParameters
from fe_efa.micro.static.solve import StaticProblem
from fe_efa.micro.static.static_box import Ball, StaticBox

KERNEL = "Kernel(p=1, q=3, beta=None)"


def test_a_wave_problem_keeps_its_name():
    assert MicroParameters(Kernel(1, 3), 0.2, 0.3, 0.4, MicroGrid((0.1,))).checkpoint_key == (
        f"Plan(kernel={KERNEL}, eta=0.2, tau=0.3, reach=0.4, grid=Grid(size=(0.1,), degree=1, "
        "origin=None, integrate=False, pixels=None, tile=None), bursts=1, speed=None, "
        "attained=False, boundary='periodic', dt=None)"
    )


def test_a_static_problem_keeps_its_name():
    box = StaticBox((0.0,), ((0.1,),), (8,), False, Ball((0.4,), 0.3, 2.0))
    assert repr(StaticProblem(box, "upper", 0.01)) == (
        "StaticProblem(box=StaticBox(corner=(0.0,), steps=((0.1,),), shape=(8,), on_pixels=False, "
        "kernel=Ball(centre=(0.4,), radius=0.3, beta=2.0)), side='upper', accuracy=0.01)"
    )


def test_a_box_of_means_keeps_its_name():
    assert repr(MeanBox(((0.1,),), (8,), (Kernel(1, 3),))) == (
        f"MeanBox(edges=((0.1,),), counts=(8,), kernels=({KERNEL},), halvings=0, by_values=False)"
    )
