"""The peak memory of a macro mesh over all ranks, from the arrays that a run holds."""

from fe_efa.model.problem import PRECISIONS, WaveProblem

# Bytes for each node, within a factor of two. The medium and the step's vectors come on top.
_ON_A_BOX = 56  # masses, numbers, a snapshot, and the temporaries of formulas
_ON_A_LINE = 450  # in addition, since in 1D each node has its own row of every band
_ON_A_MESH = 250  # in place of _ON_A_BOX, with the arrays of DOLFINx and PETSc
_MESH_PER_CELL = 900
_DIFFERENCES_PER_DIMENSION = 330
_PER_COUPLING = 40  # of a sparse matrix, while it is assembled


def mesh_bytes(problem: WaveProblem, backend: str, nodes: float, dim: int, entries: int) -> float:
    """The peak bytes of a run on so many nodes, where A has `entries` distinct varying entries."""
    if backend == "fd":
        return nodes * (_DIFFERENCES_PER_DIMENSION * dim + 40 * entries * dim)
    real = PRECISIONS[problem.precision].itemsize
    in_cells = (1 + 1 / problem.degree) ** dim  # nodes of cells, for each node
    state = shot_bytes(problem, nodes, dim) + nodes * real  # and the weights of Lanczos's method
    if backend == "dolfinx":
        components = problem.equation.components(dim)
        per_cell = components * (problem.degree + 1) ** dim
        state += matrix_bytes(components * nodes, nodes / problem.degree**dim, per_cell)
    if backend == "dolfinx" or not problem.is_on_box:
        terms = 1 if problem.equation.A_in_cells else max(entries, 1)
        slots = dim * problem.equation.components(dim)
        packed = terms * (slots * (slots + 1) // 2 + 1) * real + 4
        per_node_of_cell = packed + 8 * (3 * dim + 2 * dim**2)  # with coordinates and samples
        per_cell = _MESH_PER_CELL / problem.degree**dim
        return state + nodes * (_ON_A_MESH + per_cell + in_cells * per_node_of_cell)
    if dim == 1:
        state += nodes * _ON_A_LINE
    medium = 8.0 * (entries + 1)
    operator: float = real * max(entries, 1)
    if problem.equation.A_in_cells:
        medium += in_cells * 8 * (entries + 1)
        operator = in_cells * (real * (max(entries, 1) + 1) + 4)
    elif entries > dim:  # each has a term of its own
        operator = in_cells * (real * (entries + 1) + 4) + 8 * entries
    return state + nodes * (_ON_A_BOX + medium + operator)


def matrix_bytes(nodes: float, cells: float, nodes_per_cell: int) -> float:
    """The memory of an assembled operator, which `mesh_bytes` leaves out for simplices."""
    return _PER_COUPLING * min(cells * nodes_per_cell**2, nodes**2)


def shot_bytes(problem: WaveProblem, nodes: float, dim: int) -> float:
    """The bytes of one shot's vectors on so many nodes in `dim` dimensions."""
    vectors = 3
    if problem.layer:
        vectors += dim * (3 if problem.equation.A_in_cells else 1)  # most cover only the layer
    return (
        nodes * vectors * problem.equation.components(dim) * PRECISIONS[problem.precision].itemsize
    )
