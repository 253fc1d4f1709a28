"""Scattering and a Toeplitz product on the ranks that mpirun starts."""

# [ranks]
import kernfold as kf
import numpy as np
from mpi4py import MPI

world = MPI.COMM_WORLD
result = kf.vie.scatter(kf.vie.sphere(1, 1.5), 0.933, executor=kf.mpi.cpu(world), comm=world)

symbol = np.ones((63, 63))  # Or np.load(path, mmap_mode="r"), or a function of (start, stop).
matrix = kf.mpi.Operator(world, symbol, [32, 32])
slab = matrix.apply(np.ones((32, 32))[matrix.columns])
# [ranks]

assert abs(result.efficiencies.extinction / 3.8074 - 1) < 0.01  # From Mie's series.
assert np.allclose(slab, 1024)
