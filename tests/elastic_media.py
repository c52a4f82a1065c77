"""Elastic media whose effective stiffness is known, and closed forms in tensor notation."""

import numpy as np

import fe_efa as fe

_S = {axis: f"sin(2*pi*{axis}/eps)" for axis in ("x", "y", "z", "(x + y)")}
# Each medium's dimension, formulas and exact C: by Backus, by a Fourier cell problem, and by Hill.
REFERENCES = {
    "E1": (
        2,
        {
            "lambda_": "2 + cos(2*pi*(x + y)/eps)",
            "mu": f"1 + 0.6*{_S['(x + y)']}",
            "density": f"1 + 0.3*{_S['(x + y)']}",
        },
        [
            [3.6229717697, 2.0229717697, -0.0468604139],
            [2.0229717697, 3.6229717697, -0.0468604139],
            [-0.0468604139, -0.0468604139, 0.9531395861],
        ],
    ),
    "E2": (
        2,
        {
            "lambda_": f"2 + {_S['x']}*{_S['y']}",
            "mu": f"1.2 + 0.5*cos(2*pi*x/eps) + 0.3*{_S['(x + y)']}",
            "density": "1 + 0.2*cos(2*pi*y/eps)",
        },
        [
            [4.1701336129, 1.9693975057, -0.0105955509],
            [1.9693975057, 4.2874513358, -0.012791007],
            [-0.0105955509, -0.012791007, 1.0749552767],
        ],
    ),
    "E3": (
        3,
        {"lambda_": f"12/(3 + 0.5*({_S['x']} + {_S['y']} + {_S['z']})) - 2", "mu": 1},
        np.diag([2, 2, 2, 1, 1, 1]) + np.pad(np.full((3, 3), 2), (0, 3)),
    ),
}
VOIGT = {2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]}


def elastic(**values):
    return fe.Medium(form="elastic", epsilon=1e-4, **values)


def isotropic(dim, lam, mu):
    size = len(VOIGT[dim])
    return np.diag([2 * mu] * dim + [mu] * (size - dim)) + np.pad(
        np.full((dim, dim), lam), (0, size - dim)
    )


def hill(dim, shares, lams, mu=1.0):
    """Where mu is constant, lambda + 2 mu has its harmonic mean, whatever the shapes."""
    return isotropic(dim, 1 / np.dot(shares, 1 / (np.array(lams) + 2 * mu)) - 2 * mu, mu)


def traction_matrix(normal):
    """The matrix N with which a stress in Voigt's order has the traction N.T @ stress."""
    N = np.zeros((len(VOIGT[len(normal)]), len(normal)))
    for row, (i, j) in enumerate(VOIGT[len(normal)]):
        N[row, i], N[row, j] = normal[j], normal[i]
    return N


def laminate(stiffnesses, shares, normal):
    """The least mean energy over jumps of the strain across the layers, found by a linear solve."""
    N = traction_matrix(np.asarray(normal))
    first, second = stiffnesses
    a, b = shares
    mean = a * first + b * second
    coupling = a * b * (first - second) @ N
    return mean - coupling @ np.linalg.solve(a * b * N.T @ (b * first + a * second) @ N, coupling.T)


def random_stiffness(rng, dim):
    factor = rng.normal(size=(len(VOIGT[dim]),) * 2)
    C = (factor @ factor.T + np.eye(len(factor))) * rng.uniform(0.3, 10)
    return ((C + C.T) / 2).round(6)


def turned(C, angle):
    """A plane stiffness, turned as the tensor of fourth order that it is."""
    index = np.array([[0, 2], [2, 1]])
    R = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    tensor = np.einsum("ia,jb,kc,ld,abcd", R, R, R, R, np.array(C)[index[..., None, None], index])
    matrix = np.array([[tensor[*row, *column] for column in VOIGT[2]] for row in VOIGT[2]])
    return ((matrix + matrix.T) / 2).tolist()


def relative(found, exact):
    return np.abs(found - np.asarray(exact)).max() / np.abs(exact).max()
