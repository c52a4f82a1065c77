"""DOLFINx: meshes, lumped elements, the periodic constraint and operators."""

from fe_efa.stack import require_dolfinx

require_dolfinx()
