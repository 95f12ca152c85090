"""The methods of `BayesianSINDy` that show a fit as text, tables and formulas."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
import sympy
from sklearn import get_config
from sklearn.utils.validation import check_is_fitted

from skbsindy._typing import Floats
from skbsindy.estimators.display import stand_in
from skbsindy.estimators.fitted import Fitted, check_count
from skbsindy.reports.equations import left_sides, right_sides, to_latex, to_sympy
from skbsindy.reports.overview import Overview
from skbsindy.reports.tables import coefficient_table, model_table


class ReportingMixin(Fitted):
    """Equations, names and tables. It goes before ``BaseEstimator``."""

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
        return right_sides(self._problem, self.coef_, precision)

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
        print(self._overview(lhs, precision).to_text(), **kwargs)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """A table of every coefficient, indexed by equation and term.

        Parameters
        ----------
        level : float, default=0.9
            The probability between ``lower`` and ``upper``.

        Returns
        -------
        DataFrame
            ``inclusion_probability``; ``estimate``, which is `coef_`; the ``mean``, ``sd``,
            ``lower`` and ``upper`` of all draws, those without the term included; and ``r_hat``
            and ``ess``, which are NaN for a coefficient that is fixed or seldom present.
        """
        check_is_fitted(self)
        return coefficient_table(self._problem, self._posterior, self.coef_, level)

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
            for each equation, with the posterior mean given that set of terms.
        """
        check_is_fitted(self)
        check_count(n, "n")
        return model_table(self._problem, self._posterior, n, precision)

    def to_sympy(self) -> dict[sympy.Symbol, sympy.Expr]:
        """The working model as formulas, at full precision.

        Returns
        -------
        dict
            From each state to its derivative. A state or input is ``sympy.Symbol(name)``.
        """
        check_is_fitted(self)
        return to_sympy(self._problem, self.coef_)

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
        return to_latex(self._problem, self.coef_, precision)

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return stand_in(self).__repr__(N_CHAR_MAX)

    @property
    def _repr_html_(self) -> Callable[[], str]:
        # A property, as in scikit-learn, whose own is absent under display="text".
        diagram = stand_in(self)._repr_html_
        return self._overview_html if self.__sklearn_is_fitted__() else diagram

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        bundle = {"text/plain": repr(self)}
        if get_config()["display"] == "diagram":
            bundle["text/html"] = self._repr_html_()
        return bundle

    def _overview_html(self) -> str:
        return self._overview(None, precision=3).to_html()

    def _overview(self, lhs: Sequence[str] | None, precision: int) -> Overview:
        default = left_sides(self._problem)
        if lhs is not None and (pd.api.types.is_scalar(lhs) or len(lhs) != len(default)):
            raise ValueError(
                f"lhs must be a list with a name for each equation, such as {default}, not {lhs!r}."
            )
        names = default if lhs is None else list(map(str, lhs))
        return Overview.of(self._problem, self._posterior, self.coef_, names, precision)
