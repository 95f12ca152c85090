"""The state of a fitted `BayesianSINDy`, which its mixins share."""

from typing import Any

import numpy as np

from skbsindy.estimators.parameters import is_count
from skbsindy.likelihoods.solvers import allowing_for
from skbsindy.posterior import Posterior
from skbsindy.posterior.posterior import pooled
from skbsindy.posterior.supports import working_model
from skbsindy.problem import Problem
from skbsindy.reports.inference_data import inference_data


class Fitted:
    """Holds a problem and its posterior, and derives the fitted attributes from them."""

    def _adopt(self, problem: Problem, posterior: Posterior, backend_name: str, seed: int) -> None:
        """Take on a result, whether it was just inferred or read from a file."""
        problem = allowing_for(problem, posterior.coef)
        sparse, records = pooled(posterior.sparse_coef), problem.records
        estimate = working_model(sparse.reshape(len(sparse), -1)).reshape(sparse.shape[1:])
        fixed = problem.coefficients.fixed[:, : problem.n_library_terms]
        idata = inference_data(problem, posterior)

        self._problem, self._posterior, self._seed = problem, posterior, seed
        self.coef_ = np.where(fixed != 0, fixed, estimate)
        self.coef_samples_ = pooled(posterior.coef)
        self.inclusion_probability_ = np.mean(sparse != 0, axis=0)
        self.sigma_ = np.where(problem.measured, posterior.sigma.mean(axis=(0, 1)), np.nan)
        self.process_noise_ = posterior.process_noise is not None
        self.backend_ = backend_name
        self.idata_: Any = idata
        self.time_unit_ = records.clock.unit
        self.n_features_in_ = problem.n_states
        vars(self).pop("feature_names_in_", None)
        if records.has_column_names:
            self.feature_names_in_ = np.array(records.state_names, dtype=object)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_posterior")


def check_count(value: Any, argument: str) -> None:
    """Refuse a method's argument unless it is an integer of at least 1."""
    if not is_count(value):
        raise ValueError(f"{argument} must be an integer ≥ 1, not {value!r}.")
