"""The sizes of the terms that hold parameters.

s/(K + s) is a hundred times smaller for a hundredfold K, so no one scale suits its coefficient.
The prior is therefore on the coefficient times the term's size at the present parameters. That
also straightens the ridge along which a coefficient makes up for its parameter.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skbsindy._typing import Bools, Floats, Ints
from skbsindy.dynamics.formulas import LEAST_SQUARED_SIZE, MEAN_SHARE
from skbsindy.libraries import Terms, Variables

# Every gradient evaluates each term at these, which is little beside a solve.
_N_ROWS = 24
# Its multiples are spread evenly, and yet alias no frequency.
_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class TermSizes:
    """How much some of the `terms` vary over typical `rows` of the variables."""

    terms: Terms
    variables: Variables
    indices: Ints
    rows: Floats

    @classmethod
    def over(cls, rough_paths: Floats, terms: Terms, variables: Variables, chosen: Bools) -> Self:
        """Those of the `chosen` terms, over rows from all along the paths and at their extremes."""
        spread = (np.arange(_N_ROWS) * _GOLDEN_RATIO % 1 * len(rough_paths)).astype(int)
        states = rough_paths[:, : len(variables.states)]
        rows = np.unique([*spread, *states.argmin(axis=0), *states.argmax(axis=0)])
        return cls(terms, variables, np.flatnonzero(chosen), rough_paths[rows])

    def __call__(self, parameters: Floats) -> Floats:
        """Map (..., n_parameters) to (..., n_terms), with 1 for the terms that are not chosen."""
        rows = self.variables.with_parameters(self.rows, parameters)
        values = self.terms.selected(self.indices).evaluate(rows)
        sizes = np.ones((*parameters.shape[:-1], len(self.terms.names)))
        with np.errstate(all="ignore"):
            sizes[..., self.indices] = (
                squared_size(values.var(axis=-2), values.mean(axis=-2)) ** 0.5
            )
        return sizes


def squared_size(variance: Floats, mean: Floats) -> Floats:
    """That of a term with these moments, for arrays of any kind."""
    return variance + MEAN_SHARE * mean**2 + LEAST_SQUARED_SIZE
