"""The methods of `BayesianSINDy` that give its equations, its tables and its ArviZ containers."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import sympy
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skbsindy import _warnings
from skbsindy._chains import seed_sequence
from skbsindy._typing import Floats
from skbsindy.estimators.base import FittedState
from skbsindy.estimators.parameters import check_count
from skbsindy.model import Problem
from skbsindy.posterior import Posterior
from skbsindy.results.diagnostics import Assessment
from skbsindy.results.reports.absent_terms import absent_bounds
from skbsindy.results.reports.equations import left_sides, right_sides, to_latex, to_sympy
from skbsindy.results.reports.inference_data import (
    check_pointwise_size,
    draw_from_prior,
    inference_data,
    log_likelihoods,
    prior_data,
    replicated_records,
)
from skbsindy.results.reports.network import Links
from skbsindy.results.reports.overview import Overview
from skbsindy.results.reports.parameters import parameter_table
from skbsindy.results.reports.tables import coefficient_table, model_table


def overview(
    fit: Assessment,
    coef: Floats,
    lhs: Sequence[str] | None = None,
    precision: int = 3,
) -> Overview:
    """The overview of a fit, with the user's left-hand sides if there are any."""
    default = left_sides(fit.problem)
    if lhs is not None and (pd.api.types.is_scalar(lhs) or len(lhs) != len(default)):
        raise ValueError(
            f"lhs must be a list with a name for each equation, such as {default}, not {lhs!r}."
        )
    names = default if lhs is None else list(map(str, lhs))
    return Overview.of(fit, coef, names, precision)


def mime_bundle(estimator: BaseEstimator) -> dict[str, str]:
    """What a notebook shows. scikit-learn's own bundle would pass over ``_repr_html_``."""
    bundle = {"text/plain": repr(estimator)}
    if get_config()["display"] == "diagram":
        bundle["text/html"] = estimator._repr_html_()
    return bundle


def stand_in(estimator: BaseEstimator) -> BaseEstimator:
    """A bare estimator of the same name and parameters, even those that have no ``repr``."""
    kind = type(estimator)
    bare: Any = object.__new__(type(kind.__name__, (BaseEstimator,), {"__init__": kind.__init__}))
    for name, part in estimator.get_params(deep=False).items():
        setattr(bare, name, _showable(part))
    return bare


class _Abridged:
    def __init__(self, part: Any) -> None:
        self.name = type(part).__name__

    def __repr__(self) -> str:
        return f"{self.name}(...)"


def _showable(part: Any) -> Any:
    try:
        repr(part)
    except AttributeError:  # some of pysindy's libraries do not keep their arguments
        return _Abridged(part)
    return part


def pointwise_inference_data(
    problem: Problem,
    posterior: Posterior,
    *,
    log_likelihood: bool,
    posterior_predictive: bool,
    thin: int,
    rng: np.random.Generator,
) -> Any:
    """Every `thin`-th draw of the posterior, with the groups that are asked for."""
    check_count(thin, "thin")
    posterior = posterior.thinned(thin)
    if log_likelihood or posterior_predictive:
        check_pointwise_size(problem, posterior.n_draws, "Raise thin")
    pointwise = {}
    if log_likelihood:
        pointwise["log_likelihood"] = log_likelihoods(problem, posterior)
    if posterior_predictive:
        pointwise["posterior_predictive"] = replicated_records(problem, posterior, rng)
    return inference_data(problem, posterior, pointwise)


def prior_inference_data(problem: Problem, n_draws: int, random_state: Any) -> Any:
    """Draws from the prior, and the records that they would give."""
    check_pointwise_size(problem, n_draws, "Lower n_draws")
    rng = np.random.default_rng(seed_sequence(random_state))
    return prior_data(problem, draw_from_prior(problem, n_draws, rng), rng)


class ReportsMixin(FittedState):
    """Text, DataFrames, sympy and LaTeX."""

    def get_feature_names(self) -> list[str]:
        """The names of the terms, in the order of the columns of `coef_`."""
        check_is_fitted(self)
        return list(self._problem.term_names)

    def coefficients(self) -> Floats:
        """`coef_`, by its name in pysindy."""
        check_is_fitted(self)
        return self.coef_

    def equations(self, precision: int = 3) -> list[str]:
        """The right-hand side of each equation of the working model, with any stabilizer.

        Parameters
        ----------
        precision : int, default=3
            The number of decimals. A small coefficient gets that many significant digits.

        Returns
        -------
        list of str
        """
        check_is_fitted(self)
        return right_sides(self._problem, self._whole_coef, precision)

    def print(self, lhs: Sequence[str] | None = None, precision: int = 3, **kwargs: Any) -> None:
        """Print the equations, then each term's interval and inclusion probability.

        The terms that the equations leave out are listed too, from a probability of 0.1 on.
        With over ten states, only the terms that are in doubt are listed.

        Parameters
        ----------
        lhs : list of str, optional
            The left-hand side of each equation.
        precision : int, default=3
            As for `equations`.
        **kwargs
            Passed to the built-in ``print``, such as ``file=``.
        """
        check_is_fitted(self)
        print(overview(self._assessment, self._whole_coef, lhs, precision).to_text(), **kwargs)

    @_warnings.leaves_no_filters
    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """A table of every coefficient, indexed by equation and term.

        Parameters
        ----------
        level : float, default=0.9
            The probability between ``lower`` and ``upper``, and below ``bound_if_present``.

        Returns
        -------
        DataFrame
            ``inclusion_probability``; ``estimate``, which is `coef_`; the ``mean``, ``sd``,
            ``lower`` and ``upper`` of all draws, those without the term included; and ``r_hat``
            and ``ess``, which are NaN for a coefficient that is fixed or seldom present.

            ``bound_if_present`` gives an absent term a size. It is the `level` quantile of the
            coefficient's absolute value when the term alone is added to the working model, with a
            flat prior and by Laplace's approximation; or that of the draws which have the term, if
            there are 20 and it is larger. It is NaN for a term that is present, forbidden or
            outside a network's working set, and infinite if the records set no bound.
        """
        check_is_fitted(self)
        table = coefficient_table(self._problem, self._posterior, self._whole_coef, level)
        bounds = self._problem.listed(absent_bounds(self._assessment, level))
        return table.assign(bound_if_present=bounds.ravel())

    def network_summary(self, level: float = 0.9, *, min_probability: float = 0.1) -> pd.DataFrame:
        """A table of the links: which states and inputs act on which states, by any of the terms.

        Parameters
        ----------
        level : float, default=0.9
            The probability between ``lower`` and ``upper``.
        min_probability : float, default=0.1
            Less probable links are left out.

        Returns
        -------
        DataFrame
            Indexed by ``target`` and ``source``. ``probability`` is that some term of the target's
            equation holds the source. Given that, ``strength`` is the mean over the records of the
            slope of that equation by the source, with an interval from ``lower`` to ``upper``.
        """
        check_is_fitted(self)
        if not (isinstance(min_probability, Real) and 0 <= min_probability <= 1):
            raise ValueError(f"min_probability must lie from 0 to 1, not {min_probability!r}.")
        return Links.of(self._assessment, level).table(min_probability)

    def parameter_summary(self, level: float = 0.9) -> pd.DataFrame:
        """A table of the named parameters that are inferred.

        Parameters
        ----------
        level : float, default=0.9
            The probability between ``lower`` and ``upper``.

        Returns
        -------
        DataFrame
            ``estimate``, which is `parameters_`; the ``probability`` that a term which holds the
            parameter is present, and ``lower`` and ``upper`` given that; ``r_hat`` and ``ess``;
            and a ``remark`` if the records do not determine it.
        """
        check_is_fitted(self)
        return parameter_table(self._assessment, level)

    def most_probable_models(self, n: int = 5, precision: int = 3) -> pd.DataFrame:
        """The most probable sets of terms, which show what stands in for what.

        Parameters
        ----------
        n : int, default=5
            The most models to list.
        precision : int, default=3
            As for `equations`.

        Returns
        -------
        DataFrame
            A row for each model, with the working model first: its ``probability``, and a column
            for each equation and each named parameter, with the posterior mean given that set of
            terms.
        """
        check_is_fitted(self)
        check_count(n, "n")
        return model_table(self._problem, self._posterior, n, precision)

    def to_sympy(self) -> dict[sympy.Symbol, sympy.Expr]:
        """The working model as formulas, at full precision.

        Returns
        -------
        dict
            From each state to its derivative. A state, an input or the time is
            ``sympy.Symbol(name)``, and each parameter is its value in `parameters_`.
        """
        check_is_fitted(self)
        return to_sympy(self._problem, self._working_model)

    def to_latex(self, precision: int = 3) -> str:
        """The working model as an ``aligned`` environment, for math mode with amsmath.

        Parameters
        ----------
        precision : int, default=3
            As for `equations`.

        Returns
        -------
        str
        """
        check_is_fitted(self)
        return to_latex(self._problem, self._working_model, precision)
