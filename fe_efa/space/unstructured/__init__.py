"""DOLFINx: meshes, lumped elements, the periodic constraint and operators."""

from fe_efa.support.environment import require_dolfinx

require_dolfinx()
