"""The equations that can be solved. Each is an `Equation`, which holds its own mathematics."""

from fe_efa.equations.divergence import DIVERGENCE
from fe_efa.equations.elastic import ELASTIC
from fe_efa.equations.equation import Equation
from fe_efa.equations.nondivergence import NONDIVERGENCE

__all__ = ["DIVERGENCE", "ELASTIC", "EQUATIONS", "NONDIVERGENCE", "Equation"]

EQUATIONS: dict[str, Equation] = {e.name: e for e in (NONDIVERGENCE, DIVERGENCE, ELASTIC)}
