"""The functions that a family's formulas may use, for arrays and for sympy's symbols.

The PyMC backend has the same functions for PyTensor.
"""

from types import SimpleNamespace

import numpy as np
import sympy

NUMPY = SimpleNamespace(log=np.log, exp=np.exp, sqrt=np.sqrt, asinh=np.asinh)
SYMPY = SimpleNamespace(log=sympy.log, exp=sympy.exp, sqrt=sympy.sqrt)
