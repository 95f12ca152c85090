"""The methods of `BayesianSINDy` that draw."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skbsindy import plots
from skbsindy.estimators import plotting
from skbsindy.estimators.fitted_state import FittedState
from skbsindy.forecasts import Forecast
from skbsindy.reports.equations import left_sides


class PlotsMixin(FittedState):
    """Each returns matplotlib's axes."""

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
            A state to start from, in place of the fitted record, which is then not drawn. It
            holds at the earliest time, unless the times fall strictly: then at the first.
        ax : sequence of matplotlib axes, optional
            One for each state, and then for each observable.
        **options
            The other arguments of `forecast`. `trajectory` is the first by default.

        Returns
        -------
        ndarray of matplotlib axes
        """
        check_is_fitted(self)
        t, options, data = plotting.choose_forecast(self._assessment, t, x0, options)
        return plots.plot_forecast(self.forecast(t, x0, **options), self._problem.records, data, ax)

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
        problem, options = self._problem, {"n_draws": 50, "noise": False} | options
        pair = plotting.choose_states(problem, states)
        t, options, data = plotting.choose_forecast(self._assessment, t, x0, options)
        return plots.plot_phase(self.forecast(t, x0, **options), problem.records, data, pair, ax)

    def plot_residuals(self, *, ax: Any = None) -> np.ndarray:
        """Draw each residual over its standard deviation. A pattern shows what the model lacks.

        With process noise, the residuals are the errors of one-step predictions.

        Parameters
        ----------
        ax : sequence of matplotlib axes, optional
            One for each column of `X`.

        Returns
        -------
        ndarray of matplotlib axes
        """
        check_is_fitted(self)
        fit = self._assessment
        return plots.plot_residuals(fit.residuals, fit.outliers, self._problem.records, ax)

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
        columns, names = plotting.choose_terms(self._problem, terms)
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
        columns, names = plotting.choose_terms(self._problem, terms)
        draws = plotting.choose_draws(self._problem, self._posterior)
        return plots.plot_coefficients(draws[..., columns], left_sides(self._problem), names, ax)
