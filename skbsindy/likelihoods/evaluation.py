"""What a likelihood finds at one set of parameters."""

from dataclasses import dataclass

import numpy as np

from skbsindy._typing import Bools, Floats
from skbsindy.observations.kernels import LOG_DENSITY, MEAN, RESIDUAL, SCORE, VARIANCE, WEIGHT


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A log likelihood, with a report on each value. Arrays have the shape (row, column).

    Under the filter, each value is predicted from those before it. Where the equations have no
    solution, the log likelihood is -inf and the reports mean nothing.

    Attributes
    ----------
    log_likelihood : float
        In the units of the records.
    n_steps : int
        The steps that the solver took.
    out_of_steps : bool
        Whether it gave up for lack of steps.
    measured : ndarray of bool
        Where there is a value.
    reports : ndarray of shape (row, column, slot)
        As in `observations.kernels`, and zero where there is no value.
    """

    log_likelihood: float
    n_steps: int
    out_of_steps: bool
    measured: Bools
    reports: Floats

    @property
    def solved(self) -> bool:
        """Whether the equations have a solution."""
        return self.log_likelihood > -np.inf

    @property
    def log_densities(self) -> Floats:
        """Each value's: 0 where there is none, and -inf with no solution."""
        return (
            self.reports[..., LOG_DENSITY] if self.solved else np.where(self.measured, -np.inf, 0)
        )

    @property
    def residuals(self) -> Floats:
        """The standardised residuals, with NaN where there is no value."""
        return np.where(self.measured, self.reports[..., RESIDUAL], np.nan)

    @property
    def means(self) -> Floats:
        """The predictions, on the links' scales."""
        return self.reports[..., MEAN]

    @property
    def variances(self) -> Floats:
        """Those of the values about their predictions, on the links' scales."""
        return self.reports[..., VARIANCE]

    @property
    def scores(self) -> Floats:
        """The derivatives of the log densities by the predictions."""
        return self.reports[..., SCORE]

    @property
    def weights(self) -> Floats:
        """The Fisher information on each prediction."""
        return self.reports[..., WEIGHT]
