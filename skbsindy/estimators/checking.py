"""The methods of `BayesianSINDy` that hand its draws to ArviZ, to check and compare models."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skbsindy._chains import seed_sequence
from skbsindy.estimators.fitted import Fitted, check_count
from skbsindy.problem import Problem
from skbsindy.reports.inference_data import (
    check_pointwise_size,
    inference_data,
    log_likelihoods,
    prior_data,
    replicated_records,
    thinned,
)
from skbsindy.reports.prior_draws import draw_from_prior


class CheckingMixin(Fitted):
    """Pointwise likelihoods, and posterior and prior predictive draws."""

    random_state: Any
    _build_problem: Callable[..., tuple[Problem, Any]]

    def to_inference_data(
        self,
        *,
        log_likelihood: bool = False,
        posterior_predictive: bool = False,
        thin: int = 1,
        random_state: Any = None,
    ) -> Any:
        """A new container like `idata_`, with groups that have a value for each observation.

        Parameters
        ----------
        log_likelihood : bool, default=False
            Whether to add the log density of each observation, in the units of `X`, which
            ``arviz.loo`` and ``arviz.compare`` need. With process noise, it is conditional on the
            observations before it.
        posterior_predictive : bool, default=False
            Whether to add each observation drawn anew, as `forecast` would.
        thin : int, default=1
            Keep every `thin`-th draw, to save time and memory.
        random_state : int, optional
            By default the same call gives the same draws.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
        """
        check_is_fitted(self)
        check_count(thin, "thin")
        problem, posterior = self._problem, thinned(self._posterior, thin)
        if log_likelihood or posterior_predictive:
            check_pointwise_size(problem, posterior.n_draws, "Raise thin")
        pointwise = {}
        if log_likelihood:
            pointwise["log_likelihood"] = log_likelihoods(problem, posterior)
        if posterior_predictive:
            seed = seed_sequence(self._seed if random_state is None else random_state)
            rng = np.random.default_rng(seed)
            pointwise["posterior_predictive"] = replicated_records(problem, posterior, rng)
        return inference_data(problem, posterior, pointwise)

    def sample_prior(
        self,
        X: Any,
        t: Any = None,
        u: Any = None,
        feature_names: Any = None,
        *,
        trajectory: Any = None,
        n_draws: int = 500,
    ) -> Any:
        """Draw equations from the prior, and the records that they would give. It needs no fit.

        The draws follow `random_state`, and have process noise only if `process_noise` is True.

        Parameters
        ----------
        X, t, u, feature_names, trajectory
            A record, as for `fit`. It gives the times, and the sizes that priors are scaled to.
        n_draws : int, default=500
            The number of draws.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            With the groups ``prior``, ``prior_predictive`` and ``observed_data``. A draw is NaN
            from where it blows up, which many do under a wide prior.
        """
        check_count(n_draws, "n_draws")
        problem, _ = self._build_problem(X, t, None, u, feature_names, trajectory)
        check_pointwise_size(problem, n_draws, "Lower n_draws")
        rng = np.random.default_rng(seed_sequence(self.random_state))
        return prior_data(problem, draw_from_prior(problem, n_draws, rng), rng)
