"""Media whose homogenized limits are known in closed form or from converged cell problems.

P stands for periodic, L for locally periodic, Q for quasi-periodic, and M for a full matrix that is
not of the form a(x) D.
"""

import numpy as np
from scipy.special import i0


def s(v):
    """The formula of a sine with the period eps in the expression v."""
    return f"sin(2*pi*({v})/eps)"


def c(v):
    """The formula of a cosine with the period eps in the expression v."""
    return f"cos(2*pi*({v})/eps)"


def times_d(a, off_diagonal):
    """The matrix of formulas a D, where D has a unit diagonal and that entry off it."""
    return [[a, f"{off_diagonal}*{a}"], [f"{off_diagonal}*{a}", a]]


P1 = f"1.1 + {s('x')}"
P2 = f"1/(1.1 + {c('x')}*{s('y')} + exp({c('x')} + {s('y')}))"
L1 = f"(1.5 + sin(2*pi*x))*(1.5 + {s('x')})"
Q1 = f"exp({s('sqrt(2)*x')} + {s('x')})/4"
Q2_FACTOR = f"(1.5 + {s('x')})*(1.5 + ({c('sqrt(2)*x')} + {c('y')})/2)/3"
Q2 = times_d(Q2_FACTOR, 0.5)
L2 = [[f"{L1}/3", 0], [0, f"(1.5 + cos(2*pi*y)/2)*(1.5 + {c('y')})/3"]]
M1 = [
    [f"1.5 + {s('x')}*{c('y')} + 0.3*{c('x')}", f"0.4*{s('x+y')}"],
    [f"0.4*{s('x+y')}", f"1.5 + 0.6*{s('x+2*y')} + 0.5*cos(2*pi*y/eps + 1)"],
]
_THETA = f"(pi*x/eps + 0.8*{s('y')})"
_MIXED = f"4*cos{_THETA}*sin{_THETA}"
M2 = [[f"1 + 4*cos{_THETA}^2", _MIXED], [_MIXED, f"1 + 4*sin{_THETA}^2"]]
Q2_LIMIT = 0.485228277332784


def _l2_limit(x):
    return (
        np.diag([1.5 + np.sin(2 * np.pi * x[0]), 1.5 + np.cos(2 * np.pi * x[1]) / 2])
        * 1.25**0.5
        / 3
    )


# name: (A, dimension, the non-divergence limit as a function of the point)
LIMITS = {
    "P1": (P1, 1, lambda x: [[0.21**0.5]]),
    "P1 sharp": (f"1.01 + {s('x')}", 1, lambda x: [[0.0201**0.5]]),
    "P2": (P2, 2, lambda x: np.eye(2) / (1.1 + i0(1) ** 2)),
    "L1": (L1, 1, lambda x: [[1.25**0.5 * (1.5 + np.sin(2 * np.pi * x[0]))]]),
    "Q1": (Q1, 1, lambda x: [[1 / (4 * i0(1) ** 2)]]),
    "Q2": (Q2, 2, lambda x: Q2_LIMIT * np.array([[1, 0.5], [0.5, 1]])),
    "L2": (L2, 2, _l2_limit),
    "M1": (M1, 2, lambda x: [[1.30641057, -0.09989151], [-0.09989151, 1.32372746]]),
    "M2": (M2, 2, lambda x: np.diag([2.89033392, 3.10966608])),
}


def draw_m3(seed, dim):
    """A = B / rho with B_ij free of x_i and x_j, and its limit mean(B) / mean(rho)."""
    rng, axes = np.random.default_rng(seed), "xyz"[:dim]

    def wave(amplitude, names):
        if not names:
            return "0"
        numbers = rng.integers(-1, 2, len(names))
        numbers[rng.integers(len(names))] = 1
        phase = "+".join(f"{n}*{name}" for n, name in zip(numbers, names))
        return f"{amplitude * rng.uniform(0.5, 1)}*sin(2*pi*({phase})/eps + {rng.uniform(0, 6)})"

    rho = f"(1.3 + {wave(0.4, axes)} + {wave(0.4, axes)})"
    mean, A = np.zeros((dim, dim)), [[None] * dim for _ in axes]
    for i in range(dim):
        for j in range(i, dim):
            mean[i, j] = mean[j, i] = rng.uniform(1.5, 2.5) if i == j else rng.uniform(-0.2, 0.2)
            others = [name for k, name in enumerate(axes) if k not in (i, j)]
            A[i][j] = A[j][i] = f"({mean[i, j]} + {wave(0.7 if i == j else 0.15, others)})/{rho}"
    return A, mean / 1.3


def relative_error(A, exact):
    """The largest error of an entry of A, over the largest exact entry."""
    return np.abs(np.asarray(A) - exact).max() / np.abs(exact).max()
