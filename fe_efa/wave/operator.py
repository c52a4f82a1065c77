"""Linear maps of the state (nodes, components, shots), and the operator as a term."""

from collections.abc import Callable

from fe_efa.discrete import Linear
from fe_efa.newmark import Acceleration, Term
from fe_efa.support.arrays import Array

StateMap = Callable[[Array], Array]  # collective; the next call may overwrite the result


def on_states(linear: Linear, shots: int) -> StateMap:
    """The linear map applied to each of that many shots. Several need a serial mesh."""
    if shots == 1:
        return lambda u: linear(u.ravel()).reshape(u.shape)
    matrix = linear.rows()
    return lambda u: (matrix @ u.reshape(-1, shots)).reshape(u.shape)


def operator_term(linear: Linear, shots: int) -> Term:
    """The acceleration that the medium itself gives, by the linear map, in that many shots."""
    if shots > 1:
        return _BatchedOperator(linear, shots)
    apply = on_states(linear, shots)
    return Acceleration(lambda t, u: apply(u))


class _BatchedOperator(Term):
    """The operator on several shots, which is bound by memory traffic and so makes one pass."""

    def __init__(self, linear: Linear, shots: int) -> None:
        from fe_efa.stencils.products import leapfrog_update  # Numba takes a while to load

        self._update = leapfrog_update(linear.rows(), shots)

    def begin_step(self, t: float, u: Array, before: Array, factor: float) -> None:
        self._update(u, before, factor)


def per_node(values: Array) -> Array:
    """One of the values for each node, shaped to broadcast against a state."""
    return values[:, None, None]
