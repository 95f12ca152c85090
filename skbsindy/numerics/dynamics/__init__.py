"""The equations as compiled vector fields, and the times and scales on which they are followed."""

from functools import cache

from skbsindy.numerics.dynamics.dense import DenseDynamics
from skbsindy.numerics.dynamics.fields import Dynamics, Field
from skbsindy.numerics.dynamics.links import IDENTITY, LOG, Link
from skbsindy.numerics.dynamics.schedule import Schedule
from skbsindy.numerics.dynamics.sparse import SparseDynamics

# Shared by all models that differ only in their names. The caches are unbounded, since running
# kernels hold the addresses of the machine code.
compile_dense, compile_sparse = cache(DenseDynamics), cache(SparseDynamics)

__all__ = [
    "IDENTITY",
    "LOG",
    "DenseDynamics",
    "Dynamics",
    "Field",
    "Link",
    "Schedule",
    "SparseDynamics",
    "compile_dense",
    "compile_sparse",
]
