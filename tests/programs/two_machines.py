"""Print the dry run's warnings, and whether a mesh is refined, if it needs two machines' memory.

The arguments are the number of machines that the ranks pretend to be on, and a case file.
"""

import json
import sys
import warnings
from pathlib import Path

from mpi4py import MPI

import fe_efa as fe
from fe_efa.accuracy.estimate import WaveError
from fe_efa.accuracy.mesh_selector import MeshSelector
from fe_efa.io.read.case import read_case
from fe_efa.parallel.ranks import TaskPool
from fe_efa.run.dry_run import dry_run
from fe_efa.simulation.meshing import most_bytes
from fe_efa.support import limits

comm = MPI.COMM_WORLD
MPI.Get_processor_name = lambda: f"node{comm.rank % int(sys.argv[1])}"

case = read_case(Path(sys.argv[2]))
needed = dry_run(case, "efa", "fe", comm).memory
limits.memory = lambda ranks=1: 0.7 * needed
with warnings.catch_warnings(record=True, action="always") as told:
    dry_run(case, "efa", "fe", comm)

problem = fe.WaveProblem(fe.Box([[0, 1]]), fe.Medium(1), 0.2, u="sin(pi*x)")
selector = MeshSelector(problem, fe.Upscaling(), "efa", "fe", TaskPool(comm))
first = selector.first()
simulation = selector.simulation(first)
error = WaveError(mesh=0.1, step=0, tensor=0, model=0, disperses=False)
finer, _ = selector.improved(first, simulation, error).applied(problem, fe.Upscaling())
# Refinement keeps half of the memory free.
limits.memory = lambda ranks=1: 1.5 * most_bytes(finer, finer.domain, "fe")
is_refined = selector.improved(first, simulation, error) is not None
if comm.rank == 0:
    print(json.dumps([is_refined, [str(each.message) for each in told]]))
