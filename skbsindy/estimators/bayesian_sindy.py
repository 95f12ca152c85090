"""The estimator: its parameters, and how it fits and predicts. Other modules do the work."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from skbsindy import _warnings
from skbsindy._chains import seed_sequence
from skbsindy._decisions import decision_table
from skbsindy._typing import Floats
from skbsindy.backends import Sampling
from skbsindy.backends.choice import read_backend
from skbsindy.data.records import Records, read_records
from skbsindy.estimators import pipeline, predicting, report_methods
from skbsindy.estimators.base import NestedDefaultsMixin, derived
from skbsindy.estimators.parameters import check_count, check_trajectory_count, read_model
from skbsindy.estimators.plot_methods import PlotsMixin
from skbsindy.estimators.predicting import accepts_lowercase_x
from skbsindy.estimators.report_methods import ReportsMixin
from skbsindy.libraries import PolynomialLibrary, copy_unfitted
from skbsindy.model import PARAMETERS, SIGMA, parameters_in
from skbsindy.model.statement import fitted_library
from skbsindy.posterior.posterior import pooled
from skbsindy.posterior.supports import shrinkage_factors
from skbsindy.priors import Prior, SpikeAndSlab
from skbsindy.results import storage
from skbsindy.results.diagnostics import Assessment
from skbsindy.results.forecasts import Forecast, log_predictive_density
from skbsindy.results.forecasts.forecast import band_quantiles
from skbsindy.results.forecasts.slopes import slope_band, slope_spread, slopes_at
from skbsindy.results.reports.inference_data import inference_data
from skbsindy.results.reports.noise import noise_table, outlier_table
from skbsindy.results.reports.overview import LEVEL
from skbsindy.results.reports.tables import inclusion_probabilities, reaction_table
from skbsindy.results.reports.variation import individual_table, variation_draws, variation_table

_WHOLE_DRAWS = "coef_samples_", "idata_"


class BayesianSINDy(ReportsMixin, PlotsMixin, NestedDefaultsMixin, BaseEstimator):
    """Discover dx/dt = Ξ θ(x, u) from time series, with a posterior over the sparse Ξ.

    The equations are integrated and compared with the data, which is never differentiated. This
    class stands in for ``pysindy.SINDy``; for its optimizer slot see `BayesianSINDyOptimizer`.

    Parameters
    ----------
    feature_library : library, optional
        The candidate terms θ, from this package or from pysindy. The default is
        ``PolynomialLibrary(degree=2)``. `AutoLibrary` also seeks forms that are no polynomials.
    prior : Prior, optional
        The prior on the coefficients. The default is ``SpikeAndSlab()``.
    differentiation_method : pysindy differentiator, optional
        Gives starting values, and the derivatives for ``score(metric=...)``. It does not enter
        the posterior.
    noise : {"auto", "normal", "lognormal", "counts", "poisson"}, Noise or dict, default="auto"
        The observation noise, for all columns or by column. "auto" is normal noise, with a
        proportional part and outliers where the records show them. It is plain "normal" if
        `noise_prior` is given or `normalize` is False. "lognormal" multiplies the states, and
        "counts" is negative binomial, and "poisson" has σ = 0. A `Noise` adds limits of detection.
    noise_prior : scipy.stats distribution, or a list or dict of them, optional
        The prior on σ, for all columns or for each. The default is wide, and scaled to the data.
        The families are cauchy, expon, gamma, halfcauchy, halfnorm, invgamma, laplace, lognorm,
        loguniform, norm, t, truncnorm and uniform.
    x0_prior : distribution, number or formula, or a list or dict of them, optional
        The start, of all states or of each. A state's entry may be a dict by trajectory. It holds
        at `t0`, or else at a trajectory's first row, which may be all NaN. The default is wide.
    t0 : time, or a dict of them by trajectory, optional
        When the trajectories start, if that is before their first rows.
    process_noise : "auto" or bool, default="auto"
        False asks the states to follow the equations exactly, as in the paper. True lets them
        drift, and integrates them out with an extended Kalman filter. "auto" chooses by the
        evidence, and takes the filter for chaos.
    known : dict, optional
        For a state, either its equation as a formula, in which ``...`` stands for a sparse sum of
        the library's terms, as in ``{"a": "w", "w": "-g*sin(a) + ..."}``; or
        ``{term: number | "required" | "forbidden" | "positive" | "negative"}``, in which the key
        "*" stands for all other terms. ``delay(name, lag)`` is a state, an input or a dose as it
        was earlier by a number, or by a formula in `parameters`.
    definitions : dict of str, optional
        Names for formulas, which other formulas may use, as in ``{"level": "body/V"}``.
    parameters : dict, optional
        The named constants that formulas may use. Each has a range ``(low, high)``, which is
        log-uniform if it is positive; or a scipy.stats distribution; or a number, which fixes it.
    varying : list of str, optional
        The `parameters` of which each trajectory has its own value: lognormal about the typical
        one for a positive range, and else normal. "..." stands for the sought coefficients.
    hidden : list of str, optional
        The names of the states that have no column.
    observables : dict of str, optional
        For each column that is not a state, what it measures, as in ``{"conc": "body/V"}``.
    conserved : list of str, optional
        Sums of states that stay constant, as in ``["S + I + R"]``. They get no `stabilizer`.
    normalize : bool, default=True
        If True, the prior's scale is relative to each coefficient's natural size, so that the
        result does not depend on units. If False, it is in the coefficients' own units.
    stabilizer : "auto" or float, default="auto"
        A number is the paper's ε: each equation gains -ε x^m, with m the smallest odd number
        above the library's degree. "auto" leaves the equations as they are, and stops a
        solution that grows to a million times the data's range.
    input_interpolation : {"linear", "hold", "cubic"}, default="linear"
        How sampled inputs `u` run between their samples.
    solver : {"auto", "explicit", "stiff"}, default="auto"
        Dormand–Prince or Radau IIA. "auto" turns to the stiff one when it is needed, and says so.
    backend : {"auto", "native", "pymc", "laplace"} or Backend, default="auto"
        What draws from the posterior. "auto" is the native sampler, unless that would be slow
        and importance weights can correct the Laplace approximation.
    draws : "auto" or int, default="auto"
        Draws per chain. "auto" goes on until R-hat ≤ 1.01 and ESS ≥ 400, within `max_work`.
        Falling short gives a ``ConvergenceWarning``. All chains together may hold 200
        million numbers: for each draw, the coefficients, σ, and the starts or the process noise.
    max_work : "auto" or float, default="auto"
        The bound on the work of a fit, in about CPU seconds without compiling. Work is counted
        and not timed, so a seed still fixes the draws. At the bound you get the best answer so
        far, with a warning. "auto" is 55, or more for very large problems, and lets a number of
        `draws` be made in full. PyMC's samplers are not bounded.
    chains : int, default=4
        The number of chains, at most 10,000.
    n_jobs : int, optional
        Threads for the chains. None means every core, or one inside another parallel loop.
    random_state : int, numpy Generator or RandomState, optional
        An integer gives the same draws every time, for any `n_jobs`.
    verbose : "auto" or bool, default="auto"
        "auto" says when it compiles, and shows the progress of long fits in a terminal or a
        notebook. True always shows progress, and tells each decision as it is made. False is
        silent.
    warm_start : bool, default=False
        Whether `fit` goes on from the last fit. Chains that have not converged are lengthened, if
        the records and the model are the same. Otherwise the search sets out from the last fit's
        equations, if it had the same states and terms.

    Attributes
    ----------
    coef_ : ndarray of shape (n_states, n_terms)
        The working model: the most probable support, and the posterior mean given it.
    coef_samples_ : ndarray of shape (n_draws, n_states, n_terms)
        The draws of all chains.
    inclusion_probability_ : ndarray of shape (n_states, n_terms)
        The probability that a term is present. Under a continuous prior, the share of draws in
        which the other terms cannot stand in for it to within four standard errors.
    state_names_ : list of str
        The columns of `X` that are not observables, and then `hidden`.
    parameters_ : dict of float
        The working model's value of each parameter that is inferred, or NaN if its term is absent.
    parameter_samples_ : dict of ndarray of shape (n_draws,)
        Their draws, in the order of `coef_samples_`.
    sigma_ : ndarray of shape (n_features_in_,)
        The posterior mean of the observation noise; NaN for a column that is empty.
        Under "auto" it is in the column's units: the root mean square over the record.
    process_noise_ : bool
        Whether the filter was used.
    backend_ : str
        The name of the backend that was used.
    idata_ : arviz.InferenceData or xarray.DataTree
        Its posterior holds ``coef`` (chain, draw, state, term), ``sigma``, ``x0`` or
        ``process_noise``, each parameter by its name, and any reactions' ``rate``.
    feature_library_ : library
        A fitted copy of the library, with any forms that the fit added to it.
    time_unit_ : str or None
        The unit of time in the equations, if the times were dates or durations.
    n_features_in_ : int
        The number of columns of `X`. Unlike pysindy's, it does not count the inputs.
    feature_names_in_ : ndarray of str
        The columns of `X`, if it had names.

    Examples
    --------
    >>> from skbsindy.datasets import load_lynx_hare
    >>> data = load_lynx_hare()
    >>> model = BayesianSINDy(random_state=0).fit(data.X, data.t)
    >>> lower, upper = model.predict_interval(t=range(1900, 1921))
    """

    _default_factories: ClassVar = {"feature_library": PolynomialLibrary, "prior": SpikeAndSlab}

    # The times travel as scikit-learn's y. What belongs to the rows is wanted wherever they go.
    __metadata_request__fit: ClassVar = {"t": UNUSED} | dict.fromkeys(
        ("x_dot", "u", "feature_names", "trajectory", "errors", "doses"), True
    )
    __metadata_request__predict: ClassVar = {"u": True}
    __metadata_request__score: ClassVar = {"t": UNUSED} | dict.fromkeys(
        ("x_dot", "u", "trajectory", "errors", "doses"), True
    )

    def __init__(
        self,
        feature_library: Any = None,
        prior: Prior | None = None,
        *,
        differentiation_method: Any = None,
        noise: Any = "auto",
        noise_prior: Any = None,
        x0_prior: Any = None,
        t0: Any = None,
        process_noise: bool | str = "auto",
        known: Any = None,
        definitions: Any = None,
        parameters: Any = None,
        varying: Any = None,
        hidden: Any = None,
        observables: Any = None,
        conserved: Any = None,
        normalize: bool = True,
        stabilizer: float | str = "auto",
        input_interpolation: str = "linear",
        solver: str = "auto",
        backend: Any = "auto",
        draws: int | str = "auto",
        max_work: float | str = "auto",
        chains: int = 4,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | str = "auto",
        warm_start: bool = False,
    ) -> None:
        self.feature_library = feature_library
        self.prior = prior
        self.differentiation_method = differentiation_method
        self.noise = noise
        self.noise_prior = noise_prior
        self.x0_prior = x0_prior
        self.t0 = t0
        self.process_noise = process_noise
        self.known = known
        self.definitions = definitions
        self.parameters = parameters
        self.varying = varying
        self.hidden = hidden
        self.observables = observables
        self.conserved = conserved
        self.normalize = normalize
        self.stabilizer = stabilizer
        self.input_interpolation = input_interpolation
        self.solver = solver
        self.backend = backend
        self.draws = draws
        self.max_work = max_work
        self.chains = chains
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.warm_start = warm_start

    # Fitting

    @accepts_lowercase_x
    @_warnings.leaves_no_filters
    def fit(
        self,
        X: Any,
        t: Any = None,
        x_dot: Any = None,
        u: Any = None,
        feature_names: Any = None,
        *,
        trajectory: Any = None,
        errors: Any = None,
        doses: Any = None,
    ) -> Self:
        """Infer the equations. An error or an interrupt leaves any earlier fit as it was.

        Parameters
        ----------
        X : array-like of shape (n_rows,) or (n_rows, n_columns), or a list of them
            The measurements, with NaN where there is none. A list holds several trajectories.
        t : array-like of shape (n_rows,), step or list, optional
            The times, in any order. None takes the index of a DataFrame. Two columns are a time
            and a trajectory's label.
        x_dot : array-like like `X`, optional
            First derivatives, used only as starting values. Plainly wrong ones give a warning.
        u : array-like of shape (n_rows, n_inputs), callable or list, optional
            Control inputs: at each row, as a function of time, or one value for each trajectory.
        feature_names : sequence of str, optional
            The names of the columns, and perhaps then of the inputs.
        trajectory : array-like of shape (n_rows,), optional
            A label for each row, when `X` stacks several trajectories.
        errors : array-like like `X`, optional
            Known standard errors, with NaN where there is none. A number, one for each column, or
            a dict by column serves too. The inferred noise adds to them.
        doses : DataFrame or dict of columns, optional
            Each has a ``time`` and an ``amount``; and perhaps a ``duration`` (0 for a bolus), an
            ``input`` (by default "dose") and a ``trajectory`` (by default all). Formulas and
            libraries see that input's rate of delivery. A row at the time of a bolus is taken
            just before it.

        Returns
        -------
        self
        """
        backend = read_backend(self.backend)
        data = X, t, x_dot, u, feature_names, trajectory, errors, doses
        statement = read_model(self, *data, check=check_trajectory_count)
        sampling_seed, prediction_seed = seed_sequence(self.random_state).spawn(2)
        earlier = getattr(self, "_assessment", None) if self.warm_start else None
        fit = pipeline.fit(statement, backend, self._sampling(sampling_seed), earlier)
        library = fitted_library(self._or_default("feature_library"), fit.problem, fit.parameters)
        self._adopt(fit, fit.decisions[-1].chosen, int(prediction_seed.generate_state(1)[0]))
        self.feature_library_ = library
        return self

    def _sampling(self, seed: np.random.SeedSequence) -> Sampling:
        draws = None if self.draws == "auto" else int(self.draws)
        max_work = None if self.max_work == "auto" else float(self.max_work)
        return Sampling(draws, self.chains, seed, self.n_jobs, self.verbose, max_work)

    def _adopt(self, assessment: Assessment, backend_name: str, seed: int) -> None:
        """Take on a result, whether it was just inferred or read from a file."""
        problem, posterior = assessment.problem, assessment.posterior
        shown = deepcopy(replace(posterior, trace=None))  # which users may write to
        # A network's whole draws may take gigabytes, so they wait until they are read.
        whole: dict[str, Any] = {}
        if not problem.coefficients.is_sparse:
            whole["coef_samples_"] = problem.listed(pooled(shown.coef))
            whole["idata_"] = inference_data(problem, shown)

        self._problem, self._posterior, self._seed = problem, posterior, seed
        self._assessment = assessment
        self.coef_ = problem.listed(assessment.estimate).copy()
        self.inclusion_probability_ = inclusion_probabilities(problem, posterior)
        self.state_names_ = list(problem.state_names)
        names, in_use = problem.variables.parameters, problem.parameters_in_use(assessment.estimate)
        self.parameters_ = dict(
            zip(names, np.where(in_use, assessment.parameters, np.nan).tolist(), strict=True)
        )
        self.parameter_samples_ = dict(
            zip(names, pooled(parameters_in(shown.variables)).T, strict=True)
        )
        sigma = posterior.variables[SIGMA].mean(axis=(0, 1))
        self.sigma_ = np.where(problem.measured, sigma, np.nan)
        self.process_noise_ = posterior.likelihood.has_process_noise
        self.backend_ = backend_name
        self.time_unit_ = problem.records.clock.unit
        self.n_features_in_ = problem.outputs.n_columns
        for name in "feature_names_in_", *_WHOLE_DRAWS:
            self.__dict__.pop(name, None)
        self.__dict__.update(whole)
        if problem.records.has_column_names:
            self.feature_names_in_ = np.array(problem.records.column_names, dtype=object)

    @cached_property
    def coef_samples_(self) -> Floats:
        """The draws of all chains."""
        check_is_fitted(self)
        return self._problem.listed(pooled(self._posterior.coef).copy())

    @cached_property
    def idata_(self) -> Any:
        """The draws, for ArviZ."""
        check_is_fitted(self)
        return inference_data(self._problem, self._posterior.thinned(1))

    @derived
    def decisions_(self) -> pd.DataFrame:
        """What the fit chose for its likelihood, noise, solver, library and backend.

        A network has a row for its working set too.

        Each row has what was ``chosen`` and the ``reason``; the ``rivals``, each with its log
        evidence less that of the one chosen, and the ``margin`` over the best of them; the ``work``
        that it took, and whether it ``stopped_short``. A file from before release 0.4 has no rows.
        """
        check_is_fitted(self)
        return decision_table(self._assessment.decisions)

    @derived
    def log_evidence_(self) -> float:
        """The log probability density of the records in their own units, given what was chosen.

        Of two fits to the same values, the one with more explains them better. It is estimated from
        the draws when it is first read, and is NaN under a horseshoe or a relaxed spike. Under
        `varying` it is the Laplace approximation.
        """
        check_is_fitted(self)
        return self._assessment.log_evidence

    @derived
    def noise_(self) -> pd.DataFrame:
        """The noise of each measured column, whose sd at x is √(additive² + (proportional x)²).

        The other columns are its ``family``, its ``outlier_rate``, and the limits of detection
        ``lower`` and ``upper``. Counts have their Poisson variance too, and `errors` add theirs.
        """
        check_is_fitted(self)
        return noise_table(self._assessment)

    @derived
    def outliers_(self) -> pd.DataFrame:
        """The values that were taken for outliers.

        Each has its ``trajectory``, its ``row`` (a position in `X`), ``time`` and ``column``; the
        ``value`` and the one ``expected``; and its ``probability`` of being an outlier.
        """
        check_is_fitted(self)
        return outlier_table(self._assessment)

    @derived
    def variation_(self) -> dict[str, float]:
        """For each thing that varies, the standard deviation between trajectories.

        It is that of the logarithm if the thing is lognormal, and is the posterior median. A
        coefficient of the working model is called ``"state: term"``.
        """
        check_is_fitted(self)
        return dict(variation_table(self._assessment, LEVEL).estimate.items())

    @derived
    def variation_samples_(self) -> dict[str, Floats]:
        """Their draws, in the order of `coef_samples_`."""
        check_is_fitted(self)
        return variation_draws(self._assessment)

    @derived
    def individual_parameters_(self) -> pd.DataFrame:
        """For each trajectory, the posterior median of its own value of each of those."""
        check_is_fitted(self)
        return individual_table(self._assessment)

    @derived
    def explained_share_(self) -> Floats:
        """For each state, the share of its motion that the equations explain, or NaN at rest."""
        check_is_fitted(self)
        return self._assessment.explained_shares.copy()

    @derived
    def reactions_(self) -> pd.DataFrame:
        """The candidates of a `ReactionLibrary`, the most probable first.

        Each has its ``probability``. Its ``rate``, and the 90% interval from ``lower`` to
        ``upper``, are those of the draws that have it.
        """
        check_is_fitted(self)
        return reaction_table(self._problem, self._posterior, LEVEL)

    # Predictions, forecasts and scores

    @accepts_lowercase_x
    @_warnings.leaves_no_filters
    def predict(
        self, X: Any, u: Any = None, return_std: bool = False, *, t: Any = None
    ) -> Floats | list[Floats] | tuple[Any, Any]:
        """The derivative dx/dt at each row, by the working model.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_states), or a list of them
            The states, as in `state_names_`. A list gives lists in return.
        u : array-like of shape (n_rows, n_inputs) or a list of them, optional
            The inputs at each row.
        return_std : bool, default=False
            Whether to return the posterior standard deviation too.
        t : array-like of shape (n_rows,), optional
            The time of each row, if a formula uses it. The default is a DataFrame's index.

        Returns
        -------
        x_dot : ndarray of shape (n_rows, n_states)
        std : ndarray of shape (n_rows, n_states), if `return_std`
        """
        check_is_fitted(self)
        slopes = predicting.for_each_table(slopes_at, self._problem, self._working_model, X, u, t)
        if not return_std:
            return slopes
        draws = self._posterior
        return slopes, predicting.for_each_table(slope_spread, self._problem, draws, X, u, t)

    def predict_interval(
        self, X: Any = None, *, t: Any = None, level: float = 0.9, u: Any = None, **options: Any
    ) -> tuple[Floats, Floats]:
        """A central band: of `predict` at the states `X`, or of the observations at the times `t`.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_states), optional
            States at which to bound dx/dt.
        t : array-like of shape (n_times,), optional
            Times at which to bound new observations. Give one of `X` and `t`, or both
            for dx/dt if a formula uses the time.
        level : float, default=0.9
            The probability within the band.
        u : array-like or callable, optional
            The inputs.
        **options
            With `t`, the other arguments of `forecast`.

        Returns
        -------
        lower, upper : ndarray of shape (n_rows, n_states) or (n_times, n_features)
            The features are those of a forecast: the states, and then any observables.
        """
        check_is_fitted(self)
        predicting.check_interval_arguments(self._problem, X, t, options)
        if X is None:
            forecast = self.forecast(t, u=u, level=level, **options)
            return forecast.lower, forecast.upper
        rows = predicting.variable_rows(self._problem, X, u, t)
        return slope_band(self._problem, self._posterior, rows, band_quantiles(level))

    @_warnings.leaves_no_filters
    def forecast(
        self,
        t: Any,
        x0: Any = None,
        u: Any = None,
        level: float = 0.9,
        *,
        doses: Any = None,
        given: Any = None,
        noise: bool = True,
        trajectory: Any = None,
        n_draws: int = 1000,
        random_state: Any = None,
    ) -> Forecast:
        """Integrate the posterior's draws: inside the record, beyond it, or from a new state.

        With process noise, the paths inside the record are draws of the smoothed state, and
        those beyond it start from the filtered state and carry the noise. Under `varying`, a fitted
        trajectory has its own values, and each path from `x0` is that of a new subject.

        Parameters
        ----------
        t : array-like of shape (n_times,)
            The times, of the same kind as the fitted ones.
        x0 : array-like of shape (n_states,), optional
            An exact state to start from, in place of the fitted record. It holds at the earliest
            time, unless the times fall strictly: then the paths run backwards from the first.
        u : array-like of shape (n_times, n_inputs) or callable, optional
            The inputs, where the fitted record does not give them.
        level : float, default=0.9
            The probability within the band.
        doses : table, optional
            As in `fit`. The default is a fitted trajectory's own, or none from `x0`. Doses from the
            last row on follow the recorded ones. Other doses replace them, and the paths then
            share only the trajectory's start.
        given : DataFrame, optional
            Some rows of a new trajectory, indexed by time, to follow in place of a fitted one. `u`
            and `doses` are then its own, and `u` is constant or a function.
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
        return predicting.forecast(
            self._assessment,
            t,
            x0,
            u,
            doses=doses,
            given=None if given is None else self._read_other(given, None, u, doses, fewest_rows=1),
            level=level,
            noise=noise,
            trajectory=trajectory,
            n_draws=n_draws,
            interpolation=self.input_interpolation,
            rng=self._rng(random_state),
        )

    def simulate(
        self,
        x0: Any,
        t: Any,
        u: Any = None,
        integrator: str | None = None,
        interpolator: Callable[..., Any] | None = None,
        integrator_kws: Mapping[str, Any] | None = None,
        interpolator_kws: Mapping[str, Any] | None = None,
        *,
        doses: Any = None,
    ) -> Floats:
        """Integrate the working model, with no noise.

        Parameters
        ----------
        x0 : array-like of shape (n_states,)
            The state at the earliest time, unless the times fall strictly.
        t : array-like of shape (n_times,)
            The times, in any order. If they fall strictly, `x0` holds at the first, which is the
            latest, and the integration runs backwards.
        u : array-like of shape (n_times, n_inputs) or callable, optional
            The inputs.
        integrator : {"solve_ivp", "odeint"}, optional
            One of scipy's integrators, as in pysindy. The default is the package's compiled
            one, or "solve_ivp" if there are `integrator_kws`.
        interpolator : callable, optional
            Replaces `input_interpolation` for samples of `u`, as scipy's ``CubicSpline`` can:
            ``interpolator(t, u, **interpolator_kws)`` returns a function of time. It gets the
            times as rising numbers.
        integrator_kws : dict, optional
            Passed to scipy's integrator. For "solve_ivp" the default is pysindy's:
            ``{"method": "LSODA", "rtol": 1e-12, "atol": 1e-12}``.
        interpolator_kws : dict, optional
            Passed to `interpolator`.
        doses : table, optional
            As in `fit`. The default is none.

        Returns
        -------
        ndarray of shape (n_times, n_states)
            A row for each time, in the order given. NaN, with a warning, from where the solution
            blows up.
        """
        check_is_fitted(self)
        return predicting.simulate(
            self._problem,
            self._posterior.solver,
            self._working_model,
            x0,
            t,
            u,
            doses=doses,
            interpolation=self.input_interpolation,
            integrator=integrator,
            interpolator=interpolator,
            integrator_kws=integrator_kws,
            interpolator_kws=interpolator_kws,
        )

    @accepts_lowercase_x
    @_warnings.leaves_no_filters
    def score(
        self,
        X: Any,
        t: Any = None,
        x_dot: Any = None,
        u: Any = None,
        metric: Callable[..., float] | None = None,
        *,
        trajectory: Any = None,
        errors: Any = None,
        doses: Any = None,
        sample_weight: None = None,
        **metric_kws: Any,
    ) -> float:
        """The joint log predictive density of a record given its first row, per scored value.

        Higher is better. The density is in the units of `X`, and a draw that diverges counts as 0.
        Under `varying`, a fitted trajectory has its own values, and those of any other are
        integrated out.

        Parameters
        ----------
        X, t, u, trajectory, errors, doses
            A record, as for `fit`. Without `errors`, each value gets the typical fitted one.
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
        predicting.check_arguments(metric, metric_kws, sample_weight)
        problem = self._problem
        held_out = self._read_other(X, t, u, doses, trajectory=trajectory, errors=errors)
        if metric is None:
            return log_predictive_density(problem, self._posterior, held_out)
        observed, predicted = predicting.observed_and_predicted_slopes(
            problem, self._working_model, held_out, X, x_dot, self.differentiation_method
        )
        return metric(observed, predicted, **metric_kws)

    def _read_other(self, X: Any, t: Any, u: Any, doses: Any, **options: Any) -> Records:
        """Records like the fitted ones."""
        return read_records(
            X,
            t,
            u,
            interpolation=self.input_interpolation,
            like=self._problem.records,
            keep_first_rows=any(self._problem.stated_starts),
            doses=doses,
            t0=self.t0,
            **options,
        )

    def _rng(self, random_state: Any) -> np.random.Generator:
        """By default seeded by the fit, so that the same call gives the same draws."""
        seed = seed_sequence(self._seed if random_state is None else random_state)
        return np.random.default_rng(seed)

    # pysindy's attributes

    @derived
    def complexity(self) -> int:
        """The number of nonzero coefficients in the working model."""
        check_is_fitted(self)
        return int(np.count_nonzero(self.coef_))

    @derived
    def feature_names(self) -> list[str]:
        """The names of the states, and then of the inputs and any doses."""
        check_is_fitted(self)
        return [*self._problem.state_names, *self._problem.variables.inputs]

    @derived
    def n_control_features_(self) -> int:
        """The number of inputs."""
        check_is_fitted(self)
        return len(self._problem.variables.inputs)

    @derived
    def n_output_features_(self) -> int:
        """The number of terms, which is that of the columns of `coef_`."""
        return len(self.get_feature_names())

    # Further fits and draws

    def shrinkage_factor(self) -> Floats:
        """The paper's shrinkage factors. This fits the records again, under a normal prior.

        Returns
        -------
        ndarray of shape (n_states, n_terms)
            Each coefficient's marginal mode, over its mode under the normal prior: near 1 for a
            term that the prior leaves alone, near 0 for one that it removes. It is not confined
            to [0, 1]; `inclusion_probability_` is the steadier measure.
        """
        check_is_fitted(self)
        sampling = self._sampling(np.random.SeedSequence(self._seed))
        reference = pipeline.sample_under_normal_prior(self._problem, self._posterior, sampling)
        return self._problem.listed(shrinkage_factors(self._posterior, reference))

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
        return report_methods.pointwise_inference_data(
            self._problem,
            self._posterior,
            log_likelihood=log_likelihood,
            posterior_predictive=posterior_predictive,
            thin=thin,
            rng=self._rng(random_state),
        )

    def sample_prior(
        self,
        X: Any,
        t: Any = None,
        u: Any = None,
        feature_names: Any = None,
        *,
        trajectory: Any = None,
        errors: Any = None,
        doses: Any = None,
        n_draws: int = 500,
    ) -> Any:
        """Draw equations from the prior, and the records that they would give. It needs no fit.

        It is the prior that `fit` would use. That depends on the noise, the process noise and the
        sizes of hidden states, so where those are open the search is run to settle them. The draws
        follow `random_state`.

        Parameters
        ----------
        X, t, u, feature_names, trajectory, errors, doses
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
        backend = read_backend(self.backend)
        statement = read_model(self, X, t, None, u, feature_names, trajectory, errors, doses)
        sampling = self._sampling(np.random.SeedSequence(0))  # the search takes no seed
        problem = pipeline.chosen_problem(statement, backend, sampling)
        return report_methods.prior_inference_data(problem, n_draws, self.random_state)

    # Files

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one netCDF file, which `skbsindy.load` opens in any later release.

        The file holds the data, the draws and the parameters, and no code. An error or an
        interrupt leaves any earlier file at `path` as it was.

        Parameters
        ----------
        path : str or path-like
            The file, by convention ending in ``.nc``.
        """
        check_is_fitted(self)
        fit = storage.SavedFit(
            parameters=self.get_params(deep=False),
            library=self.feature_library_,
            problem=self._problem,
            posterior=self._posterior,
            estimate=self.coef_,
            parameter_estimate=self._working_model[PARAMETERS],
            backend_name=self.backend_,
            seed=self._seed,
            decisions=self._assessment.decisions,
            log_evidence=self.log_evidence_,
        )
        storage.write(fit, path)

    @classmethod
    def _from_saved(cls, fit: storage.SavedFit) -> Self:
        model = cls(**fit.parameters)
        # The working model stays the saved one, whatever rule this release would choose it by.
        estimate = fit.problem.coefficients.completed(fit.estimate)
        assessment = Assessment(
            fit.problem, fit.posterior, estimate, fit.parameter_estimate, fit.decisions
        )
        if fit.log_evidence is not None:
            assessment.log_evidence = fit.log_evidence
        model._adopt(assessment, fit.backend_name, fit.seed)
        model.feature_library_ = fit.library
        return model

    # scikit-learn's protocols

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters and, if `deep`, those of each part that is able to list its own."""
        params = super().get_params(deep=False)
        for name, part in list(params.items()) if deep else []:
            with suppress(AttributeError, TypeError):
                params |= {f"{name}__{key}": value for key, value in part.get_params().items()}
        return params

    def __sklearn_clone__(self) -> Self:
        # Some of pysindy's objects cannot be cloned, or lose settings when they are.
        parts = {name: copy_unfitted(part) for name, part in self.get_params(deep=False).items()}
        twin = type(self)(**parts)
        if hasattr(self, "_metadata_request"):
            twin._metadata_request = self.get_metadata_routing()
        return twin

    def __getstate__(self) -> dict[str, Any]:
        is_sparse = self.__sklearn_is_fitted__() and self._problem.coefficients.is_sparse
        left_out = _WHOLE_DRAWS if is_sparse else ()
        return {name: each for name, each in super().__getstate__().items() if name not in left_out}

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_posterior")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return report_methods.stand_in(self).__repr__(N_CHAR_MAX)

    @property
    def _repr_html_(self) -> Callable[[], str]:
        # A property, as in scikit-learn, whose own is absent under display="text".
        diagram = report_methods.stand_in(self)._repr_html_
        return self._overview_html if self.__sklearn_is_fitted__() else diagram

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        return report_methods.mime_bundle(self)

    def _overview_html(self) -> str:
        return report_methods.overview(self._assessment, self._whole_coef).to_html()


@_warnings.leaves_no_filters
def load(path: str | os.PathLike[str]) -> BayesianSINDy:
    """Open a model that `BayesianSINDy.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    BayesianSINDy
        A fitted model, with the predictions, forecasts and scores of the saved one.

    Raises
    ------
    ValueError
        If the file is damaged, is not such a model, or has a later release's format.
    """
    return BayesianSINDy._from_saved(storage.read(path))
