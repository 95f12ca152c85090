"""Array aliases used in annotations."""

import numpy as np
from numpy.typing import NDArray

# Always float64, which numpy's annotations cannot prove of the results of their own functions.
Floats = NDArray[np.floating]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
