"""The finite-difference scheme of Arjmand and Kreiss, written to be read beside their paper.

This back end shares media, kernels and the geometry of micro boxes with the finite elements, but
none of their operators, so that each checks the other.
"""

from fe_efa.fd.coupling import solve_coupled

__all__ = ["solve_coupled"]
