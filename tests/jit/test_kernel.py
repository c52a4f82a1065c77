"""The language of the compiled loops, and the small operations that are written in it."""

import numpy as np
import pytest
from scipy import sparse
from support import python

from fe_efa.jit.language import KernelBuilder
from fe_efa.jit.program import Program
from fe_efa.jit.vectors import (
    Rows,
    combine,
    combine_with_products,
    mix,
    move,
    sums_of_products,
    weigh,
)

TYPES = [np.dtype("f8"), np.dtype("f4")]


def random(dtype, *shape, seed=0):
    return np.random.default_rng(seed).random(shape).astype(dtype)


def test_a_kernel_refuses_an_array_that_it_would_misread():
    k = KernelBuilder("double", np.dtype(float), lanes=4)
    x = k.array("x")
    with k.loop(k.integer("count"), step=4) as i:
        x[i] = 2.0 * x[i]
    routine = k.compile()
    values = np.arange(8.0)
    routine.bind(x=values, count=8)(0)
    assert values.tolist() == list(range(0, 16, 2))
    for wrong in (values[::2], values.astype("f4")):
        with pytest.raises(TypeError, match="contiguous array of float64"):
            routine.bind(x=wrong, count=4)


def test_a_kernel_can_branch_and_repeat_until_a_condition_fails():
    k = KernelBuilder("euclid", np.dtype(float), lanes=1)
    a, b = (k.variable(k.integer(name)) for name in "ab")
    with k.loop_while(lambda: b.value >= 1):
        a.value, b.value = b.value, a.value % b.value
    k.array("result", np.dtype(np.int64)).set_one(0, a.value)
    with k.when(a.value.equals(1)):
        k.array("result", np.dtype(np.int64)).set_one(0, -1)
    with pytest.raises(TypeError, match="cannot branch"):
        bool(a.value < 1)
    result = np.zeros(1, np.int64)
    euclid = k.compile().bind(a=84, b=30, result=result)
    euclid(0)
    assert result[0] == 6
    euclid.arguments.b = 25
    euclid(0)
    assert result[0] == -1


@pytest.mark.parametrize("size", [0, 3, 32, 101])
def test_sums_of_products_take_vectors_of_any_one_length(size):
    a, b = random(float, 2, size)
    b.flags.writeable = False
    sums = np.full(3, np.nan)
    sums_of_products(sums[:1], [a, b], ((0, 1),))(0)
    sums_of_products(sums[1:], [a, b], ((0,), (0, 1, 1)))(0)
    assert sums == pytest.approx([a @ b, a.sum(), a @ b**2], rel=1e-14)
    with pytest.raises(ValueError, match="differ in length"):
        sums_of_products(sums, [a, np.ones(size + 1)], ((0, 1),))


@pytest.mark.parametrize("shots", [1, 3])
@pytest.mark.parametrize("dtype", TYPES)
def test_the_operations_do_what_numpy_does(dtype, shots):
    source, target = (random(dtype, 96, shots, seed=seed) for seed in range(2))
    expected = target.astype(float)
    places = np.array([5, 90, *range(20, 61)])
    matrix = sparse.random_array((len(places), 96), density=0.1, rng=0, format="csr")
    weights = random(float, len(places))
    Program(
        [
            mix(target, Rows.of(places, matrix, dtype), source, factor=3, keep=0.5),
            weigh(target, places, weights, source, keep=2),
            move(target, places, source, places + 2, keep=1),
            combine(target, 0.25, source, -1),
        ]
    ).run(0)
    mixed = 0.5 * expected[places] + 3 * matrix @ source
    expected[places] = 2 * mixed + weights[:, None] * source[places] + source[places + 2]
    assert target == pytest.approx(expected / 4 - source, abs=20 * float(np.finfo(dtype).eps))


@pytest.mark.parametrize("dtype", TYPES)
def test_a_linear_combination_comes_with_its_inner_products(dtype):
    a, b, weights = (random(dtype, 10_000, 1, seed=seed) for seed in range(3))
    both = 2 * a.astype(float) + 3 * b
    expected = [(weights * both * a).sum(), (weights * both**2).sum()]
    assert combine_with_products([a, b], [2, 3], weights) == pytest.approx(
        expected, rel=20 * float(np.finfo(dtype).eps)
    )
    assert b == pytest.approx(both)


@pytest.mark.parametrize("with_python", [False, True])
def test_a_program_cycles_through_its_operations_and_gives_each_step_its_row_of_a_table(
    with_python,
):
    vector = np.ones((16, 1))
    table = np.zeros((6, 1, 1))
    record = mix(
        table, Rows.of(np.arange(1), sparse.eye_array(1, format="csr"), table.dtype), vector
    )
    steps = []
    between = [steps.append] if with_python else []
    Program(*([combine(vector, factor, vector, 0), *between, record] for factor in (2, 3))).run(
        1, 4
    )
    assert table.ravel().tolist() == [0, 3, 6, 18, 36, 0]
    assert steps == [1, 2, 3, 4] * with_python


def test_a_damaged_or_unwritable_cache_only_costs_time(tmp_path):
    doubling = (
        "import numpy as np; from fe_efa.jit.vectors import combine; x = np.ones((16, 1)); "
        "combine(x, 1, x, 1)(0); print(x.sum())"
    )
    assert python("-c", doubling, env={"XDG_CACHE_HOME": str(tmp_path)}).stdout == "32.0\n"
    [code] = tmp_path.glob("fe-efa/sweeps/*")
    code.write_bytes(code.read_bytes()[:-50])
    for folder in (tmp_path, code):
        assert python("-c", doubling, env={"XDG_CACHE_HOME": str(folder)}).stdout == "32.0\n"
