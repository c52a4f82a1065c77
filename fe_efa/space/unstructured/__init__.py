"""Finite elements on DOLFINx meshes: lumped elements, the periodic constraint and assembly."""

from fe_efa.support.environment import require_dolfinx

require_dolfinx()
