"""The methods of `BayesianSINDy` that show a fit."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

from skbsindy._typing import Floats
from skbsindy.estimators.fitted import Fitted


class ReportingMixin(Fitted):
    """Equations and names."""

    def get_feature_names(self) -> list[str]:
        """The names of the terms, in the order of the columns of `coef_`."""
        check_is_fitted(self)
        return list(self._problem.term_names)

    def coefficients(self) -> Floats:
        """`coef_`, by its name in pysindy."""
        check_is_fitted(self)
        return self.coef_

    def equations(self, precision: int = 3) -> list[str]:
        """The right-hand side of each equation of the working model."""
        check_is_fitted(self)
        names = self._problem.terms.names
        return [
            " + ".join(f"{c:.{precision}g} {name}" for c, name in zip(row, names, strict=True) if c)
            or "0"
            for row in self._problem.with_stabilizer(self.coef_)
        ]

    def print(self, lhs: list[str] | None = None, precision: int = 3, **kwargs: Any) -> None:
        """Print the equations."""
        equations = self.equations(precision)
        lhs = lhs or [f"({name})'" for name in self._problem.records.state_names]
        for left, right in zip(lhs, equations, strict=True):
            print(f"{left} = {right}", **kwargs)
