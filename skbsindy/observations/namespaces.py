"""The functions that a family's formulas may use, for arrays and for sympy's symbols.

The PyMC backend has the same functions for PyTensor.
"""

from types import SimpleNamespace

import numpy as np
import scipy.special
import sympy

from skbsindy.observations import special

# For `constants`.
NUMPY = SimpleNamespace(
    log=np.log, asinh=np.asinh, clip=np.clip, where=np.where, gammaln=scipy.special.gammaln
)
# For `update`.
SYMPY = SimpleNamespace(
    log=sympy.log,
    exp=sympy.exp,
    sqrt=sympy.sqrt,
    log1p=special.log1p,
    expit=special.expit,
    softplus=special.softplus,
    log_ndtr=special.log_ndtr,
    gammaln=special.gammaln,
)
