"""The method written plainly on DOLFINx: the back end "dolfinx".

Read it beside the paper of Arjmand and Kreiss, in this order:

    forms.py           the weak forms in UFL, with the lumped mass
    operator.py        their PETSc matrices, and the periodic constraint
    micro.py           the micro problem (2.3) on a periodic box, and its flux (2.4)
    macro.py           the macro model (2.1), stepped by Newmark's explicit scheme (2.2)

`terms.py` adds a user's own terms to the macro model. `run.py` and `micro_solution.py` record what
the two models do. The folder shares meshes, the sampling of media and the choice of micro
parameters with the compiled path, and none of its operators, so that each checks the other.
"""

from fe_efa.support.environment import require_dolfinx

require_dolfinx()
