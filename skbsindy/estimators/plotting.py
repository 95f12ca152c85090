"""The methods of `BayesianSINDy` that draw a fit."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skbsindy import plots
from skbsindy._names import index_of
from skbsindy.estimators.fitted import Fitted
from skbsindy.forecasts import Forecast
from skbsindy.forecasts.replay import standardized_residuals
from skbsindy.posterior.posterior import pooled
from skbsindy.records import Trajectory
from skbsindy.reports.equations import left_sides

_FEWEST_TIMES, _MOST_TIMES = 300, 3000
_TIMES_PER_TIME_SCALE = 8


class PlottingMixin(Fitted):
    """Pictures. Each returns its matplotlib axes, and draws on `ax` if that is given."""

    forecast: Callable[..., Forecast]

    def plot_forecast(
        self, t: Any = None, x0: Any = None, *, ax: Any = None, **options: Any
    ) -> np.ndarray:
        """Draw the data, with the median and the band of a forecast.

        Parameters
        ----------
        t : array-like of shape (n_times,), optional
            The times. The default is the span of the record.
        x0 : array-like of shape (n_states,), optional
            A state to start from, in place of the fitted record, which is then not drawn.
        ax : sequence of matplotlib axes, optional
            One for each state.
        **options
            The other arguments of `forecast`. `trajectory` is the first by default.

        Returns
        -------
        ndarray of matplotlib axes, of shape (n_states,)
        """
        check_is_fitted(self)
        forecast, data = self._forecast_to_plot(t, x0, options)
        return plots.plot_forecast(forecast, self._problem.records, data, ax)

    def plot_phase(
        self,
        t: Any = None,
        x0: Any = None,
        *,
        states: Sequence[str] | None = None,
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """Draw one state against another: the data, and the paths of some posterior draws.

        Parameters
        ----------
        t, x0
            As for `plot_forecast`.
        states : pair of str, optional
            The names of the states to draw. The default is the first two.
        ax : matplotlib axes, optional
            Where to draw.
        **options
            The other arguments of `forecast`, here with ``n_draws=50`` and ``noise=False``.

        Returns
        -------
        matplotlib axes
        """
        check_is_fitted(self)
        records = self._problem.records
        names = records.state_names[:2] if states is None else states
        if np.shape(names) != (2,):
            raise ValueError(
                f"A phase portrait needs two states, not {names!r}. Give states= a pair of names "
                f"from {list(records.state_names)}, or use plot_forecast."
            )
        first, second = (
            index_of(name, records.state_names, kind="state", argument="states") for name in names
        )
        forecast, data = self._forecast_to_plot(t, x0, {"n_draws": 50, "noise": False} | options)
        return plots.plot_phase(forecast, records, data, (first, second), ax)

    def plot_residuals(self, *, ax: Any = None) -> np.ndarray:
        """Draw each residual over its standard deviation. A pattern shows what the model lacks.

        With process noise, the residuals are the errors of one-step predictions.

        Parameters
        ----------
        ax : sequence of matplotlib axes, optional
            One for each state.

        Returns
        -------
        ndarray of matplotlib axes, of shape (n_states,)
        """
        check_is_fitted(self)
        residuals = standardized_residuals(self._problem, self._posterior)
        return plots.plot_residuals(residuals, self._problem.records, ax)

    def plot_inclusion(self, terms: Sequence[str] | None = None, *, ax: Any = None) -> Any:
        """Draw the inclusion probabilities as a heat map.

        Parameters
        ----------
        terms : list of str, optional
            The terms to draw. The default is all.
        ax : matplotlib axes, optional
            Where to draw.

        Returns
        -------
        matplotlib axes
        """
        check_is_fitted(self)
        columns, names = self._terms_to_plot(terms)
        probabilities, kept = self.inclusion_probability_[:, columns], self.coef_[:, columns] != 0
        return plots.plot_inclusion(probabilities, kept, left_sides(self._problem), names, ax)

    def plot_coefficients(
        self, terms: Sequence[str] | None = None, *, ax: Any = None
    ) -> np.ndarray:
        """Draw the marginal posterior of each coefficient: a spike at 0, and a histogram.

        Each of the two is as tall as its probability. A continuous prior gives no spike.

        Parameters
        ----------
        terms : list of str, optional
            The terms to draw. The default is all.
        ax : array of matplotlib axes, optional
            A row for each term and a column for each equation.

        Returns
        -------
        ndarray of matplotlib axes, of shape (n_terms, n_states)
        """
        check_is_fitted(self)
        columns, names = self._terms_to_plot(terms)
        has_spike = self._problem.prior.spike_variance() is not None
        draws = pooled(self._posterior.sparse_coef if has_spike else self._posterior.coef)
        return plots.plot_coefficients(draws[..., columns], left_sides(self._problem), names, ax)

    def _forecast_to_plot(
        self, t: Any, x0: Any, options: dict[str, Any]
    ) -> tuple[Forecast, Trajectory | None]:
        """The forecast, and the fitted trajectory that it follows."""
        records = self._problem.records
        if options.get("trajectory") is None:
            options = options | {"trajectory": records.trajectories[0].label}
        followed = records.trajectories[records.index_of(options["trajectory"])]
        if t is None:
            time_scales = np.ptp(followed.t) / self._problem.sizes.time_scale.min()
            count = int(np.clip(_TIMES_PER_TIME_SCALE * time_scales, _FEWEST_TIMES, _MOST_TIMES))
            t = records.clock.to_user(np.linspace(followed.t[0], followed.t[-1], count))
        return self.forecast(t, x0, **options), followed if x0 is None else None

    def _terms_to_plot(self, terms: Sequence[str] | None) -> tuple[list[int], list[str]]:
        known = self._problem.term_names
        wanted = known if terms is None else [terms] if isinstance(terms, str) else list(terms)
        if not wanted:
            raise ValueError(f"terms is empty. Name some of {list(known)}, or leave it at None.")
        columns = [index_of(name, known, kind="term", argument="terms") for name in wanted]
        return columns, [known[column] for column in columns]
