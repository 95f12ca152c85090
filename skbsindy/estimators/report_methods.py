"""The methods of `BayesianSINDy` that give its equations and tables."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import sympy
from sklearn.utils.validation import check_is_fitted

from skbsindy import _warnings
from skbsindy._typing import Floats
from skbsindy.estimators import display
from skbsindy.estimators.fitted_state import FittedState
from skbsindy.estimators.parameters import check_count
from skbsindy.reports.absent_terms import absent_bounds
from skbsindy.reports.equations import right_sides, to_latex, to_sympy
from skbsindy.reports.parameters import parameter_table
from skbsindy.reports.tables import coefficient_table, model_table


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
        overview = display.overview(self._assessment, self._whole_coef, lhs, precision)
        print(overview.to_text(), **kwargs)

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
            there are 20 and it is larger. It is NaN for a term that is present or forbidden, and
            infinite if the records set no bound.
        """
        check_is_fitted(self)
        table = coefficient_table(self._problem, self._posterior, self._whole_coef, level)
        bounds = self._problem.listed(absent_bounds(self._assessment, level))
        return table.assign(bound_if_present=bounds.ravel())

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
