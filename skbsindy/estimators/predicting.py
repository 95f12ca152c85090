"""The methods of `BayesianSINDy` that look at other states, times and records."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from pysindy import FiniteDifference
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from skbsindy._chains import seed_sequence
from skbsindy._typing import Floats
from skbsindy.estimators.fitted import Fitted
from skbsindy.estimators.parameters import is_count
from skbsindy.forecasts import Forecast, log_predictive_density, predictive_draws, summarize
from skbsindy.forecasts.forecast import band_quantiles
from skbsindy.forecasts.inputs import inputs_around
from skbsindy.forecasts.paths import simulate
from skbsindy.forecasts.slopes import slope_band, slope_spread, slopes_at
from skbsindy.problem.derivatives import differentiate, read_derivatives
from skbsindy.problem.sketch import sketch_measured
from skbsindy.records import read_inputs, read_records, read_rows, read_state


class PredictingMixin(Fitted):
    """Predictions, forecasts and scores."""

    differentiation_method: Any
    input_interpolation: str

    __metadata_request__predict: ClassVar = {"u": True}
    __metadata_request__score: ClassVar = {
        "t": UNUSED,
        "x_dot": True,
        "u": True,
        "trajectory": True,
    }

    def predict(
        self, X: Any, u: Any = None, return_std: bool = False
    ) -> Floats | list[Floats] | tuple[Any, Any]:
        """The derivative dx/dt at each row, by the working model.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_states), or a list of them
            The states. A list gives lists in return.
        u : array-like of shape (n_rows, n_inputs) or a list of them, optional
            The inputs at each row.
        return_std : bool, default=False
            Whether to return the posterior standard deviation too.

        Returns
        -------
        x_dot : ndarray of shape (n_rows, n_states)
        std : ndarray of shape (n_rows, n_states), if `return_std`
        """
        check_is_fitted(self)
        slopes = self._each_table(X, u, lambda rows: slopes_at(self._problem, self.coef_, rows))
        if not return_std:
            return slopes
        samples = self.coef_samples_
        return slopes, self._each_table(
            X, u, lambda rows: slope_spread(self._problem, samples, rows)
        )

    def predict_interval(
        self, X: Any = None, *, t: Any = None, level: float = 0.9, u: Any = None, **options: Any
    ) -> tuple[Floats, Floats]:
        """A central band: of `predict` at the states `X`, or of the observations at the times `t`.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_states), optional
            States at which to bound dx/dt.
        t : array-like of shape (n_times,), optional
            Times at which to bound new observations. Give exactly one of `X` and `t`.
        level : float, default=0.9
            The probability within the band.
        u : array-like or callable, optional
            The inputs.
        **options
            With `t`, the other arguments of `forecast`.

        Returns
        -------
        lower, upper : ndarray of shape (n_rows, n_states) or (n_times, n_states)
        """
        check_is_fitted(self)
        if (X is None) == (t is None):
            raise ValueError(
                "Give exactly one of X, for the band of dx/dt at those states, and t=, for the "
                "band of the observations at those times."
            )
        if t is not None:
            forecast = self.forecast(t, u=u, level=level, **options)
            return forecast.lower, forecast.upper
        if options:
            raise TypeError(f"The arguments {sorted(options)} go with t=, not with X.")
        rows = read_rows(X, u, self._problem.records)
        return slope_band(self._problem, self.coef_samples_, rows, band_quantiles(level))

    def forecast(
        self,
        t: Any,
        x0: Any = None,
        u: Any = None,
        level: float = 0.9,
        *,
        noise: bool = True,
        trajectory: Any = None,
        n_draws: int = 1000,
        random_state: Any = None,
    ) -> Forecast:
        """Integrate the posterior's draws: inside the record, beyond it, or from a new state.

        With process noise, the paths inside the record are draws of the smoothed state, and
        those beyond it start from the filtered state and carry the noise.

        Parameters
        ----------
        t : array-like of shape (n_times,)
            The times, of the same kind as the fitted ones.
        x0 : array-like of shape (n_states,), optional
            An exact state to start from at the first time, in place of the fitted record.
        u : array-like of shape (n_times, n_inputs) or callable, optional
            The inputs, where the fitted record does not give them.
        level : float, default=0.9
            The probability within the band.
        noise : bool, default=True
            Whether to add observation noise, which makes it a forecast of measurements rather
            than of the states. A state that is never measured gets none.
        trajectory : int or label, optional
            The fitted trajectory to follow, if there are several: its label or its position.
        n_draws : int, default=1000
            The most posterior draws to use.
        random_state : int, optional
            By default the same call gives the same forecast.

        Returns
        -------
        Forecast
        """
        check_is_fitted(self)
        band_quantiles(level)
        if not is_count(n_draws):
            raise ValueError(f"n_draws must be an integer ≥ 1, not {n_draws!r}.")
        records, times = self._problem.records, self._times(t)
        start: Floats | int
        if x0 is None:
            start = records.index_of(trajectory)
            followed = records.trajectories[start]
            inputs = inputs_around(followed, u, times, records, self.input_interpolation)
        else:
            start = self._state(x0)
            inputs = read_inputs(u, times, records, self.input_interpolation)
        seed = seed_sequence(self._seed if random_state is None else random_state)
        samples = predictive_draws(
            self._problem,
            self._posterior,
            times,
            start=start,
            inputs=inputs,
            draws=self._posterior.spaced_draws(n_draws),
            noise=noise,
            rng=np.random.default_rng(seed),
        )
        return summarize(records.clock.to_user(times), samples, level, records.state_names)

    def simulate(self, x0: Any, t: Any, u: Any = None) -> Floats:
        """Integrate the working model, with no noise.

        Parameters
        ----------
        x0 : array-like of shape (n_states,)
            The state at the first time.
        t : array-like of shape (n_times,)
            The times. If they fall, the integration runs backwards.
        u : array-like of shape (n_times, n_inputs) or callable, optional
            The inputs.

        Returns
        -------
        ndarray of shape (n_times, n_states)
            NaN, with a warning, from where the solution blows up.
        """
        check_is_fitted(self)
        times = self._times(t)
        inputs = read_inputs(u, times, self._problem.records, self.input_interpolation)
        return simulate(self._problem, self.coef_, self._state(x0), times, inputs)

    def score(
        self,
        X: Any,
        t: Any = None,
        x_dot: Any = None,
        u: Any = None,
        metric: Callable[..., float] | None = None,
        *,
        trajectory: Any = None,
        sample_weight: None = None,
        **metric_kws: Any,
    ) -> float:
        """The joint log predictive density of a record given its first row, per scored value.

        Higher is better. The density is in the units of `X`, and a draw that diverges counts as 0.

        Parameters
        ----------
        X, t, u, trajectory
            A record, as for `fit`.
        x_dot : array-like like `X`, optional
            The derivatives for `metric`. By default `differentiation_method` takes them.
        metric : callable, optional
            Gives pysindy's score instead: ``metric(x_dot, self.predict(X), **metric_kws)``.
        sample_weight : None
            Here for scikit-learn's pipelines. A joint density cannot weigh its rows.

        Returns
        -------
        float
        """
        check_is_fitted(self)
        if sample_weight is not None:
            raise ValueError("sample_weight must be None: a joint density cannot weigh its rows.")
        problem = self._problem
        held_out = read_records(
            X,
            t,
            u,
            trajectory=trajectory,
            interpolation=self.input_interpolation,
            positive=problem.lognormal and metric is None,
            like=problem.records,
        )
        if metric is None:
            if metric_kws:
                raise TypeError(f"The arguments {sorted(metric_kws)} go with metric=.")
            return log_predictive_density(problem, self._posterior, held_out)
        rows = sketch_measured(held_out)
        if np.isnan(rows).any():
            raise ValueError("metric= needs every state to be measured. Leave it at None.")
        if x_dot is None:
            method = self.differentiation_method or FiniteDifference()
            observed = differentiate(method, rows[:, : problem.n_states], held_out)
        else:
            observed = read_derivatives(x_dot, X, held_out)
        # As in pysindy, rows that a differentiator leaves without a value are not scored.
        kept = ~np.isnan(observed).any(axis=1)
        return metric(observed[kept], slopes_at(problem, self.coef_, rows[kept]), **metric_kws)

    def _each_table(self, X: Any, u: Any, function: Callable[[Floats], Floats]) -> Any:
        records = self._problem.records
        if not (isinstance(X, list | tuple) and len(X) and all(np.ndim(each) == 2 for each in X)):
            return function(read_rows(X, u, records))
        inputs = u if isinstance(u, list | tuple) and len(u) == len(X) else [u] * len(X)
        return [function(read_rows(*pair, records)) for pair in zip(X, inputs, strict=True)]

    def _times(self, t: Any) -> Floats:
        times = self._problem.records.clock.to_numbers(t)
        if len(times) == 0:
            raise ValueError("t is empty. Give at least one time.")
        return times

    def _state(self, x0: Any) -> Floats:
        state = read_state(x0, self._problem.records)
        if self._problem.lognormal and state.min() < 0:
            raise ValueError(f'x0 is {state}, but under noise="lognormal" no state is negative.')
        return state
