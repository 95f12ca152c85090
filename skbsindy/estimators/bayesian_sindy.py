"""The estimator: its parameters, and fitting."""

import sys
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from pysindy import AxesArray
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from skbsindy._chains import seed_sequence
from skbsindy._typing import Floats
from skbsindy.backends import Backend, NativeBackend, Sampling
from skbsindy.backends.choice import infer, read_backend
from skbsindy.compilation import announcing_compilation
from skbsindy.estimators.checking import CheckingMixin
from skbsindy.estimators.nested_defaults import NestedDefaultsMixin
from skbsindy.estimators.parameters import check_parameters, is_one_of
from skbsindy.estimators.plotting import PlottingMixin
from skbsindy.estimators.predicting import PredictingMixin
from skbsindy.estimators.reporting import ReportingMixin
from skbsindy.estimators.saving import SavingMixin
from skbsindy.forecasts.misfit import warn_of_misfit, warn_of_narrow_prior, warn_of_stiffness
from skbsindy.libraries import PolynomialLibrary, copy_unfitted
from skbsindy.likelihoods.solvers import allowing_for
from skbsindy.posterior import Posterior
from skbsindy.posterior.shrinkage import shrinkage_factors
from skbsindy.priors import Normal, Prior, SpikeAndSlab
from skbsindy.problem import Problem, build_problem
from skbsindy.problem.derivatives import differentiate, read_derivatives
from skbsindy.records import read_records
from skbsindy.reports.convergence import warn_of_poor_convergence


class BayesianSINDy(
    PredictingMixin,
    ReportingMixin,
    PlottingMixin,
    CheckingMixin,
    SavingMixin,
    NestedDefaultsMixin,
    BaseEstimator,
):
    """Discover dx/dt = Ξ θ(x, u) from time series, with a posterior over the sparse Ξ.

    The equations are integrated and compared with the data, which is never differentiated. This
    class stands in for ``pysindy.SINDy``; for its optimizer slot see `BayesianSINDyOptimizer`.

    Parameters
    ----------
    feature_library : library, optional
        The candidate terms θ, from this package or from pysindy. The default is
        ``PolynomialLibrary(degree=2)``.
    prior : Prior, optional
        The prior on the coefficients. The default is ``SpikeAndSlab()``.
    differentiation_method : pysindy differentiator, optional
        Gives starting values, and the derivatives for ``score(metric=...)``. It does not enter
        the posterior.
    noise : {"normal", "lognormal"}, default="normal"
        Whether the observation noise is added to the states or multiplies them.
    noise_prior, x0_prior : frozen scipy.stats distribution, or a list or dict of them, optional
        The priors on σ and on the initial state, for all states or for each. The defaults are
        wide, and scaled to the data. The families are cauchy, expon, gamma, halfcauchy,
        halfnorm, invgamma, laplace, lognorm, loguniform, norm, t, truncnorm and uniform.
    process_noise : "auto" or bool, default="auto"
        False asks the states to follow the equations exactly, as in the paper. True lets them
        drift, and integrates them out with an extended Kalman filter. "auto" chooses by the
        evidence, and takes the filter for chaos.
    known : dict, optional
        For a state, either ``{term: number | "required" | "forbidden"}``, in which the key "*"
        stands for all other terms, or its whole equation as text, as in ``{"x": "v"}``.
    normalize : bool, default=True
        If True, the prior's scale is relative to each coefficient's natural size, so that the
        result does not depend on units. If False, it is in the coefficients' own units.
    stabilizer : "auto" or float, default="auto"
        A number is the paper's ε: each equation gains -ε x^m, with m the smallest odd number
        above the library's degree. "auto" leaves the equations as they are, and stops a
        solution that grows to a million times the data's range.
    input_interpolation : {"linear", "hold", "cubic"}, default="linear"
        How sampled inputs `u` run between their samples.
    backend : {"auto", "native", "pymc", "laplace"} or Backend, default="auto"
        What draws from the posterior. "auto" is the native sampler, unless that would be slow
        and the Laplace approximation passes its check.
    draws : "auto" or int, default="auto"
        Draws per chain. "auto" goes on until R-hat ≤ 1.01 and ESS ≥ 400, up to a cap on the
        work. Falling short gives a ``ConvergenceWarning``.
    chains : int, default=4
        The number of chains.
    n_jobs : int, optional
        Threads for the chains. None means every core, or one inside another parallel loop.
    random_state : int, numpy Generator or RandomState, optional
        An integer gives the same draws every time, for any `n_jobs`.
    verbose : "auto" or bool, default="auto"
        "auto" says when it compiles, and shows the progress of long fits in a terminal or a
        notebook. True always shows progress and says what was chosen. False is silent.

    Attributes
    ----------
    coef_ : ndarray of shape (n_states, n_terms)
        The working model: the most probable support, and the posterior mean given it.
    coef_samples_ : ndarray of shape (n_draws, n_states, n_terms)
        The draws of all chains.
    inclusion_probability_ : ndarray of shape (n_states, n_terms)
        The probability that a term is present. Under a continuous prior, the share of draws in
        which the other terms cannot stand in for it to within four standard errors.
    sigma_ : ndarray of shape (n_states,)
        The posterior mean of the observation noise; NaN for a state that is never measured.
    process_noise_ : bool
        Whether the filter was used.
    backend_ : str
        The name of the backend that was used.
    idata_ : arviz.InferenceData or xarray.DataTree
        Its posterior holds ``coef`` (chain, draw, state, term), ``sigma``, and ``x0`` or
        ``process_noise``.
    feature_library_ : library
        A fitted copy of the library.
    time_unit_ : str or None
        The unit of time in the equations, if the times were dates or durations.
    n_features_in_ : int
        The number of states.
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
        ("x_dot", "u", "feature_names", "trajectory"), True
    )

    def __init__(
        self,
        feature_library: Any = None,
        prior: Prior | None = None,
        *,
        differentiation_method: Any = None,
        noise: str = "normal",
        noise_prior: Any = None,
        x0_prior: Any = None,
        process_noise: bool | str = "auto",
        known: Any = None,
        normalize: bool = True,
        stabilizer: float | str = "auto",
        input_interpolation: str = "linear",
        backend: Any = "auto",
        draws: int | str = "auto",
        chains: int = 4,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | str = "auto",
    ) -> None:
        self.feature_library = feature_library
        self.prior = prior
        self.differentiation_method = differentiation_method
        self.noise = noise
        self.noise_prior = noise_prior
        self.x0_prior = x0_prior
        self.process_noise = process_noise
        self.known = known
        self.normalize = normalize
        self.stabilizer = stabilizer
        self.input_interpolation = input_interpolation
        self.backend = backend
        self.draws = draws
        self.chains = chains
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        t: Any = None,
        x_dot: Any = None,
        u: Any = None,
        feature_names: Any = None,
        *,
        trajectory: Any = None,
    ) -> Self:
        """Infer the equations. An error or an interrupt leaves any earlier fit as it was.

        Parameters
        ----------
        X : array-like of shape (n_rows,) or (n_rows, n_states), or a list of them
            The measurements, with NaN where there is none. A list holds several trajectories.
        t : array-like of shape (n_rows,), step or list, optional
            The times, in any order. None takes the index of a DataFrame. Two columns are a time
            and a trajectory's label.
        x_dot : array-like like `X`, optional
            Derivatives, used only as starting values.
        u : array-like of shape (n_rows, n_inputs), callable or list, optional
            Control inputs, at each row or as a function of time.
        feature_names : sequence of str, optional
            The names of the states, and perhaps then of the inputs.
        trajectory : array-like of shape (n_rows,), optional
            A label for each row, when `X` stacks several trajectories.

        Returns
        -------
        self
        """
        backend = read_backend(self.backend)
        problem, library = self._build_problem(X, t, x_dot, u, feature_names, trajectory)
        sampling_seed, prediction_seed = seed_sequence(self.random_state).spawn(2)
        posterior, backend_name = self._infer(problem, backend, sampling_seed)
        problem = allowing_for(problem, posterior.coef)
        warn_of_misfit(problem, posterior)
        warn_of_narrow_prior(problem, posterior)
        if backend is None or not backend.handles_stiffness:
            warn_of_stiffness(problem, posterior)
        self._adopt(problem, posterior, backend_name, int(prediction_seed.generate_state(1)[0]))
        self.feature_library_ = library
        return self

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
        unshrunk = replace(self._problem, prior=Normal(), process_noise=self.process_noise_)
        reference, _ = self._infer(unshrunk, NativeBackend(), np.random.SeedSequence(self._seed))
        return shrinkage_factors(self._posterior, reference)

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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _build_problem(
        self, X: Any, t: Any, x_dot: Any, u: Any, feature_names: Any, trajectory: Any
    ) -> tuple[Problem, Any]:
        self._check_parameters()
        if isinstance(X, AxesArray) and isinstance(t, AxesArray) and t.ndim == 2:
            raise TypeError(
                "BayesianSINDy replaces pysindy.SINDy itself: it integrates the equations, and an "
                "optimizer never sees the times. Call BayesianSINDy().fit(X, t), or use "
                "pysindy.SINDy(optimizer=BayesianSINDyOptimizer())."
            )
        lognormal = self.noise == "lognormal"
        records = read_records(
            X,
            t,
            u,
            feature_names,
            trajectory,
            interpolation=self.input_interpolation,
            positive=lognormal,
        )
        problem, library = build_problem(
            records,
            self._or_default("feature_library"),
            copy_unfitted(self._or_default("prior")),
            lognormal=lognormal,
            process_noise=None if self.process_noise == "auto" else bool(self.process_noise),
            noise_prior=self.noise_prior,
            x0_prior=self.x0_prior,
            known=self.known,
            normalize=self.normalize,
            stabilizer=0.0 if self.stabilizer == "auto" else float(self.stabilizer),
        )
        if x_dot is not None:
            problem = replace(problem, derivatives=read_derivatives(x_dot, X, records))
        elif (method := self.differentiation_method) is not None:
            states = problem.sketch[:, : problem.n_states]
            problem = replace(problem, derivatives=differentiate(method, states, records))
        return problem, library

    def _infer(
        self, problem: Problem, backend: Backend | None, seed: np.random.SeedSequence
    ) -> tuple[Posterior, str]:
        draws = None if self.draws == "auto" else int(self.draws)
        sampling = Sampling(draws, self.chains, seed, self.n_jobs, self.verbose)
        with announcing_compilation(self._announce_compilation):
            posterior, backend_name = infer(problem, backend, sampling)
        if self.verbose and self.verbose != "auto":
            kind = (
                "an exact ODE" if posterior.process_noise is None else "an ODE with process noise"
            )
            print(f"skbsindy: fitted {kind} by the {backend_name} backend.", file=sys.stderr)
        warn_of_poor_convergence(problem, posterior)
        return posterior, backend_name

    def _announce_compilation(self) -> None:
        if self.verbose:
            print(
                "skbsindy: compiling. It takes up to a minute after installing and a few seconds "
                "for each new library; the result is kept on disk.",
                file=sys.stderr,
            )

    def _check_parameters(self) -> None:
        epsilon = self.stabilizer
        is_epsilon = isinstance(epsilon, Real) and 0 <= epsilon < np.inf
        own = {
            "noise": (is_one_of(self.noise, "normal", "lognormal"), '"normal" or "lognormal"'),
            "process_noise": (
                is_one_of(self.process_noise, "auto", True, False),
                '"auto", True or False',
            ),
            "stabilizer": (is_one_of(epsilon, "auto") or is_epsilon, '"auto" or a number ≥ 0'),
        }
        check_parameters(self, own)
