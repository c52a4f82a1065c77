"""Static solves at one point and at many, and the message for a solid that does not connect."""

import json

from mpi4py import MPI

import numpy as np
from discontinuous_media import Discs, limit_of

import fe_efa as fe
from fe_efa.upscaling.field import routes_of

image = fe.GriddedField(np.kron([[0, 1], [1, 1]], np.ones((3, 3))), 1e-3, tile=True)
graded = "(1 + x)*where(hypot(mod(x/eps, 1) - 0.5, mod(y/eps, 1) - 0.5) < 0.3, 10, 1)"
points = np.random.default_rng(0).random((100, 2))
fields = {
    "discs": limit_of(Discs(0.4, 100, angle=0.3).formula),
    "image": limit_of("p", epsilon=None, fields={"p": image}),
    "graded": fe.upscale(
        fe.Medium(graded, 1e-4, form="divergence"), points, fe.Upscaling(tolerance=1e-2)
    ),
}
found = {name: [*f.A.ravel(), *f.error_estimate, f.micro_solves] for name, f in fields.items()}
# Four materials are more than there are ranks, so each is solved by one rank alone.
beds = "where(x < 0.25, 2, where(x < 0.5, {0}, where(x < 0.75, 2 + sin(x/eps), 3 + {0})))"
beds = fe.Medium(beds.format("where(mod(x/eps, 1) < 0.4, 1, 5)"), 1e-5)
found["routes"] = [route.name for route in routes_of(fe.upscale(beds, [0.1, 0.3, 0.6, 0.9]))]
try:
    limit_of("where(mod(y/eps, 1) < 0.3, 0, 1)")
except fe.InputError as error:
    messages = MPI.COMM_WORLD.gather(str(error))
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps([found, messages]))
