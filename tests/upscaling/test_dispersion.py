"""The fourth-order tensor, against Bloch eigenvalues and closed forms."""

import itertools
import json

import numpy as np
import pytest
from bloch import bloch_frequency
from reference_media import M1, P2, c, s
from support import cli

import fe_efa as fe

EPS = 1e-3
WEAVE = {
    "A": f"exp(0.8*{s('x')} + 0.5*{c('x + y')})",
    "density": f"1.5 + {c('y')}",
    "form": "divergence",
}
PLIES = {
    "A": "where(mod(x/eps, 1) < 0.25, 1, 4)",
    "density": "where(mod(x/eps, 1) < 0.25, 1, 3)",
    "form": "divergence",
}
SINE = 10.7828031  # 1000 D / eps² of 1.1 + sin, from Bloch eigenvalues


def tensor(points, method="efa", **medium):
    settings = fe.Upscaling(dispersion=True)
    return fe.upscale(fe.Medium(epsilon=EPS, **medium), points, settings, method=method).dispersion


def untraceable(x):
    return 1.1 + np.sin(2 * np.pi / EPS * np.array(x[0].tolist()))


@pytest.mark.parametrize(
    ("medium", "expected"),
    [
        ({"A": f"1.1 + {s('x')}"}, [SINE]),
        ({"A": f"1.1 + {s('x')}", "form": "divergence", "method": "homogenized"}, [SINE]),
        ({"A": untraceable, "form": "divergence"}, [SINE]),
        (PLIES, [1000 * (32 / 35) ** 3 * (3 / 16 * (1 / 4 - 3)) ** 2 / 12]),
        ({"A": P2}, [3.50955542, 0, 1.16985181, 0, 3.50955542]),
        (WEAVE, [6.79994549, -0.514203647, 0.327909744, -0.141865699, 11.2289202]),
    ],
)
def test_the_dispersion_tensor_agrees_with_bloch_waves(medium, expected):
    dim = 1 + (len(expected) > 1)
    [D] = tensor([[0.3] * dim], **medium) * 1000 / EPS**2
    distinct = [D[index] for index in itertools.combinations_with_replacement(range(dim), 4)]
    assert distinct == pytest.approx(expected, abs=3e-3 * max(expected))
    assert D == pytest.approx(D.transpose(1, 2, 3, 0))


def test_in_3d_the_dispersion_tensor_gives_the_bloch_frequency_along_any_direction():
    medium = fe.Medium(f"2 + {s('x')}*{c('y')} + 0.5*{s('y + z')}", EPS, form="divergence")
    field = fe.upscale(medium, [[0.3] * 3], fe.Upscaling(tolerance=1e-2, dispersion=True))

    def a(x, y, z):
        return 2 + np.sin(2 * np.pi * x) * np.cos(2 * np.pi * y) + np.sin(2 * np.pi * (y + z)) / 2

    k = np.array([0.1, -0.06, 0.08])
    short, long = (bloch_frequency(a, lambda *_: 1, n * k, 4) ** 2 / n**2 for n in (2, 1))
    assert field.dispersion[0] @ k @ k @ k @ k / EPS**2 == pytest.approx((long - short) / 3, 0.01)


def test_without_a_period_each_wave_adds_its_own_dispersion():
    [D] = tensor([0.3], A=f"1/(2 + {s('x')} + 0.5*{s('sqrt(2)*x')})") / EPS**2
    assert D.item() == pytest.approx((1 / 2 + 1 / 8 / 2) / (2 * np.pi) ** 2 / 2**3, rel=3e-3)


def test_the_dispersion_follows_slow_factors_amplitudes_and_wavelengths():
    x = np.linspace(0.1, 0.9, 60)
    D = tensor(x, A="(1 + x)/(2 + x*sin(2*pi*(x + x^2)/eps))").ravel() / EPS**2
    exact = (1 + x) * x**2 / 2 / (2 * np.pi * (1 + 2 * x)) ** 2 / 2**3
    assert D == pytest.approx(exact, rel=0.01)


def test_the_dispersion_is_zero_where_nothing_is_fine():
    D = tensor([0.2, 0.7], A=f"where(x < 0.5, 1, 1.1 + {s('x')})").ravel() * 1000 / EPS**2
    assert D == pytest.approx([0, SINE], rel=3e-3)


@pytest.mark.filterwarnings("ignore::fe_efa.errors.AccuracyWarning")
@pytest.mark.parametrize(
    ("medium", "reason"),
    [
        ({"A": M1}, "third order"),
        ({"A": "exp(g/4)", "fields": {"g": fe.GaussianField(1e-3, 1)}}, "random medium scatters"),
    ],
)
def test_media_without_a_dispersion_tensor_are_refused_with_the_reason(medium, reason):
    with pytest.raises(fe.InputError, match=reason):
        tensor([[0.3, 0.3]], **medium)


def test_dispersion_is_refused_together_with_max_frequency():
    with pytest.raises(fe.InputError, match="give one of them"):
        fe.Upscaling(dispersion=True, max_frequency=5)


def test_the_command_prints_the_dispersion_tensor(tmp_path):
    (tmp_path / "case.toml").write_text(
        f'[domain]\nbox = [[0, 1]]\n[medium]\nepsilon = 0.01\nA = "1.1 + {s("x")}"\n'
        "[upscaling]\ndispersion = true"
    )
    [point] = json.loads(cli("upscale", "case.toml", "--at", 0.3, "--json", cwd=tmp_path).stdout)[
        "points"
    ]
    assert point["dispersion"] == [[[[pytest.approx(SINE * 1e-7, rel=3e-3)]]]]
    assert "D1111 = 1.0783e-06" in cli("upscale", "case.toml", "--at", 0.3, cwd=tmp_path).stdout
