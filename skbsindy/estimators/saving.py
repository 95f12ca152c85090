"""The method of `BayesianSINDy` that keeps a fit in a file."""

import os
from collections.abc import Callable
from typing import Any, Self

from sklearn.utils.validation import check_is_fitted

from skbsindy import storage
from skbsindy.estimators.fitted import Fitted


class SavingMixin(Fitted):
    """To a file and back."""

    feature_library_: Any
    get_params: Callable[..., dict[str, Any]]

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
            backend_name=self.backend_,
            seed=self._seed,
        )
        storage.write(fit, path)

    @classmethod
    def _from_saved(cls, fit: storage.SavedFit) -> Self:
        model = cls(**fit.parameters)
        model._adopt(fit.problem, fit.posterior, fit.backend_name, fit.seed)
        # The working model stays the saved one, whatever rule this release would choose it by.
        model.coef_, model.feature_library_ = fit.estimate, fit.library
        return model
