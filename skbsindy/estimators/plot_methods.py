"""The methods of `BayesianSINDy` that draw."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skbsindy.estimators import plotting
from skbsindy.estimators.base import FittedState
from skbsindy.estimators.parameters import check_count
from skbsindy.results.forecasts import Forecast
from skbsindy.results.plots.coefficients import plot_coefficients, plot_inclusion, plot_reactions
from skbsindy.results.plots.network import plot_network
from skbsindy.results.plots.parameters import plot_parameter_pairs, plot_parameters
from skbsindy.results.plots.population import plot_individuals, plot_predictive_check
from skbsindy.results.plots.trajectories import plot_forecast, plot_phase, plot_residuals
from skbsindy.results.reports.equations import left_sides
from skbsindy.results.reports.network import Links
from skbsindy.results.reports.tables import reaction_table
from skbsindy.results.reports.variation import individual_draws


class PlotsMixin(FittedState):
    """Each returns matplotlib's axes."""

    forecast: Callable[..., Forecast]

    def plot_forecast(
        self,
        t: Any = None,
        x0: Any = None,
        *,
        states: Sequence[str] | None = None,
        ax: Any = None,
        **options: Any,
    ) -> np.ndarray:
        """Draw the data, with the median and the band of a forecast.

        Several trajectories each get small panels of their own, or share the axes `ax`.

        Parameters
        ----------
        t : array-like of shape (n_times,), optional
            The times. The default is the span of the record.
        x0 : array-like of shape (n_states,), optional
            A state to start from, in place of the fitted record, which is then not drawn. It
            holds at the earliest time, unless the times fall strictly: then at the first.
        states : list of str, optional
            The states and observables to draw. The default is all.
        ax : sequence of matplotlib axes, optional
            One for each of those.
        **options
            The other arguments of `forecast`. `trajectory` may also be a list. By default it is
            all of them, up to 24, or the first if `u` or `doses` is given.

        Returns
        -------
        ndarray of matplotlib axes
            Those of the first trajectory. All the others are in ``axes[0].figure.axes``.
        """
        check_is_fitted(self)
        outputs, _ = plotting.choose_named(states, self._problem.output_names, "state")
        predictions = plotting.predictions(self.forecast, self._assessment, t, x0, options)
        return plot_forecast(predictions, self._problem.records, outputs, ax)

    def plot_phase(
        self,
        t: Any = None,
        x0: Any = None,
        *,
        states: Sequence[str] | None = None,
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """Draw one state against another: the data, the median path with arrows, and some draws.

        Parameters
        ----------
        t, x0
            As for `plot_forecast`.
        states : pair of str, optional
            The names of the states to draw. The default is the first two.
        ax : matplotlib axes, optional
            Where to draw.
        **options
            As for `plot_forecast`, here with ``noise=False``. `n_draws` is the number of draws
            that are drawn, by default 30, or 5 with process noise, which makes them rough.

        Returns
        -------
        matplotlib axes
        """
        check_is_fitted(self)
        pair = plotting.choose_states(self._problem, states)
        n_paths = options.get("n_draws", 5 if self._posterior.likelihood.has_process_noise else 30)
        check_count(n_paths, "n_draws")
        options = {"noise": False} | options | {"n_draws": max(n_paths, plotting.MEDIAN_DRAWS)}
        predictions = plotting.predictions(self.forecast, self._assessment, t, x0, options, n_paths)
        return plot_phase(predictions, self._problem.records, pair, ax)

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
        return plot_residuals(fit.residuals, fit.outliers, self._problem.records, ax)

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
        roles, equations = plotting.role_names(self._problem)[:, columns], left_sides(self._problem)
        return plot_inclusion(probabilities, roles, kept, equations, names, ax)

    def plot_network(self, *, level: float = 0.9, ax: Any = None) -> Any:
        """Draw the links of `network_summary` as a matrix, with a row for each equation.

        Parameters
        ----------
        level : float, default=0.9
            A link's sign counts as unsure if its interval at this level holds 0.
        ax : matplotlib axes, optional
            Where to draw.

        Returns
        -------
        matplotlib axes
        """
        check_is_fitted(self)
        return plot_network(Links.of(self._assessment, level), ax)

    def plot_coefficients(
        self, terms: Sequence[str] | None = None, *, ax: Any = None
    ) -> np.ndarray:
        """Draw the marginal posterior of each coefficient: a spike at 0, and a histogram.

        Each of the two is as tall as its probability. A continuous prior gives no spike. Above
        them is the probability that the term is present, or what `known` says of it.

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
        return plot_coefficients(
            plotting.choose_draws(self._problem, self._posterior)[..., columns],
            self.inclusion_probability_[:, columns],
            plotting.role_names(self._problem)[:, columns],
            left_sides(self._problem),
            names,
            ax,
        )

    def plot_parameters(
        self, parameters: Sequence[str] | None = None, *, ax: Any = None
    ) -> np.ndarray:
        """Draw each named parameter's posterior against its prior, with the 90% interval of each.

        The posterior is that of the draws in which a term that holds the parameter is present.

        Parameters
        ----------
        parameters : list of str, optional
            The parameters to draw. The default is all that are inferred.
        ax : sequence of matplotlib axes, optional
            One for each of those.

        Returns
        -------
        ndarray of matplotlib axes, of shape (n_parameters,)
        """
        check_is_fitted(self)
        chosen = plotting.choose_parameters(self._problem, self._posterior, parameters)
        return plot_parameters(chosen, ax)

    def plot_parameter_pairs(
        self, parameters: Sequence[str] | None = None, *, ax: Any = None
    ) -> np.ndarray:
        """Draw the named parameters in pairs, which shows trade-offs and separate modes.

        Parameters
        ----------
        parameters : list of str, optional
            From 2 to 12 parameters to draw. The default is all that are inferred.
        ax : array of matplotlib axes, optional
            A row and a column for each of those. The ones above the diagonal are turned off.

        Returns
        -------
        ndarray of matplotlib axes, of shape (n_parameters, n_parameters)
        """
        check_is_fitted(self)
        chosen = plotting.choose_parameters(self._problem, self._posterior, parameters)
        plotting.check_pairs(chosen)
        return plot_parameter_pairs(chosen, ax)

    def plot_reactions(self, n: int = 10, level: float = 0.9, *, ax: Any = None) -> np.ndarray:
        """Draw the most probable reactions of a `ReactionLibrary`, and their rates if present.

        Parameters
        ----------
        n : int, default=10
            The most reactions to draw.
        level : float, default=0.9
            The probability within a rate's interval.
        ax : pair of matplotlib axes, optional
            For the probabilities and for the rates.

        Returns
        -------
        ndarray of matplotlib axes, of shape (2,)
        """
        check_is_fitted(self)
        check_count(n, "n")
        table = reaction_table(self._problem, self._posterior, level)
        if table.empty:
            raise ValueError(
                "This model has no reactions: they come from a ReactionLibrary. For the terms of "
                "another library, use plot_inclusion."
            )
        return plot_reactions(table.head(n), len(table), level, ax)

    def plot_predictive_check(self, *, n_draws: int = 500, ax: Any = None) -> np.ndarray:
        """Draw a visual predictive check: the data's percentiles, among those of simulated trials.

        Each trial has the times, inputs and doses of the records, and new subjects.

        Parameters
        ----------
        n_draws : int, default=500
            About how many trials to simulate.
        ax : sequence of matplotlib axes, optional
            One for each measured column.

        Returns
        -------
        ndarray of matplotlib axes
        """
        check_is_fitted(self)
        check_count(n_draws, "n_draws")
        trials = plotting.simulated_trials(self._problem, self._posterior, n_draws)
        return plot_predictive_check(self._problem.records, trials, ax)

    def plot_individuals(
        self, covariate: Any, parameters: Sequence[str] | None = None, *, ax: Any = None
    ) -> np.ndarray:
        """Draw each trajectory's own values against a covariate.

        Parameters
        ----------
        covariate : str, Series, dict or array-like of shape (n_trajectories,)
            The name of an input, or a number for each trajectory.
        parameters : list of str, optional
            The columns of `individual_parameters_` to draw. The default is all.
        ax : sequence of matplotlib axes, optional
            One for each of those.

        Returns
        -------
        ndarray of matplotlib axes
        """
        check_is_fitted(self)
        if not (draws := individual_draws(self._assessment)):
            raise ValueError(
                "Nothing differs between this model's trajectories. Fit with varying=."
            )
        _, names = plotting.choose_named(parameters, list(draws), "parameter")
        values, name = plotting.read_covariate(self._problem.records, covariate)
        return plot_individuals({each: draws[each] for each in names}, values, name, ax)
