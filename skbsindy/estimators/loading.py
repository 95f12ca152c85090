"""From a file to a fitted estimator."""

import os

from skbsindy import _warnings, storage
from skbsindy.estimators.bayesian_sindy import BayesianSINDy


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
