import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fe_efa import InputError
from fe_efa.model.formulas.formula import parse


def value(text, x=2.0):
    return parse(text, ["x"], "A")({"x": np.asarray(x)})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*x^3", 17), ("-x^2", -4), ("2^3^2", 512), ("x**-1", 0.5), (1.5, 1.5),
        ("where(1 < x < 3, 5, 6)", 5), ("(x > 0) + (x > 1)", 2), ("(x > 0) & (x > 3)", 0),
        ("x > 3 or not x > 4", 1), ("SIN(Pi/X)", 1), ("max(x,\n 3) % 2", 1), ("9^9^9^9", math.inf),
    ],
)  # fmt: skip
def test_formulas_mean_what_they_say(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sinn(x)", "did you mean 'sin'"),
        ("2x", "not a formula"),
        ("q + 1", "unknown name 'q'"),
        ("x/eps", "epsilon is not given"),
        ("sin(x, x)", "takes 1"),
        ("x > 0 & x < 1", "brackets"),
        ("x.real", "only numbers"),
        ("__import__('os')", "unknown function"),
        ("[x][0]", "only numbers"),
        ("(lambda: 1)()", "only numbers"),
        ("1 # + x", "'#'"),
        ("1" * 400, "too large"),
        ("(" * 101 + "x" + ")" * 101, "nested"),
        ("x+" * 6000 + "x", "longer than"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_formulas_are_refused_with_their_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        value(text)


def test_a_long_series_is_within_the_limits():
    series = " + ".join(f"sin({k}*x)/{k}" for k in range(1, 500))
    assert value(series) == pytest.approx(sum(math.sin(2 * k) / k for k in range(1, 500)))


TREES = st.recursive(
    st.just(("x", 2.0)) | st.integers(1, 9).map(lambda n: (str(n), float(n))),
    lambda inner: st.one_of(
        st.tuples(inner, inner).map(lambda p: (f"({p[0][0]} - {p[1][0]})", p[0][1] - p[1][1])),
        st.tuples(inner, inner).map(lambda p: (f"({p[0][0]}*{p[1][0]})", p[0][1] * p[1][1])),
        inner.map(lambda a: (f"atan({a[0]})^2", math.atan(a[1]) ** 2)),
    ),
)


@given(TREES)
def test_random_expressions_agree_with_plain_arithmetic(tree):
    assert value(tree[0]) == pytest.approx(tree[1], abs=1e-9)


TOKENS = st.sampled_from(
    [
        *"x1()+-*/^,.<=&|[]{}:'\"\\\0~@",
        "sin",
        "where",
        " if ",
        " not ",
        "lambda",
        "1e999",
        "1j",
        "__",
    ]
)


@settings(max_examples=600)
@given(st.lists(TOKENS, max_size=12).map("".join) | st.text(max_size=20))
def test_any_text_gives_a_number_or_an_input_error(text):
    with contextlib.suppress(InputError):
        assert value(text).dtype == float


@pytest.mark.parametrize("text", ["-" * 9000 + "x", "x+" * 4900 + "x", "x^" * 4900 + "x"], ids=len)
def test_long_chains_never_overflow_the_stack(text):
    with contextlib.suppress(InputError):
        assert value(text).shape == ()
