"""What a fitted `BayesianSINDy` holds, for the classes that give it its methods."""

import numpy as np

from skbsindy._typing import Floats
from skbsindy.diagnostics import Assessment
from skbsindy.posterior import Posterior
from skbsindy.problem import COEF, PARAMETERS, Problem


class FittedState:
    """The attributes that a fit sets. Users may edit `coef_` and `parameters_`."""

    coef_: Floats
    parameters_: dict[str, float]
    inclusion_probability_: Floats
    _problem: Problem
    _posterior: Posterior
    _assessment: Assessment

    @property
    def _whole_coef(self) -> Floats:
        """`coef_` with the known terms that it does not list, such as the stabilizer's."""
        return self._problem.coefficients.completed(np.asarray(self.coef_))

    @property
    def _working_model(self) -> dict[str, Floats]:
        """`_whole_coef` and `parameters_`. A parameter that has no effect still needs a value."""
        values = np.array([self.parameters_[e] for e in self._problem.variables.parameters], float)
        parameters = np.where(np.isnan(values), self._assessment.parameters, values)
        return {COEF: self._whole_coef, PARAMETERS: parameters}
