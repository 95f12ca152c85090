"""Differential equations from scarce, noisy time series, with their uncertainty."""

from skbsindy import backends, datasets, exceptions
from skbsindy._version import __version__
from skbsindy.estimators.bayesian_sindy import BayesianSINDy
from skbsindy.estimators.loading import load
from skbsindy.estimators.optimizer import BayesianSINDyOptimizer
from skbsindy.exceptions import ConvergenceWarning
from skbsindy.forecasts import Forecast
from skbsindy.libraries import FourierLibrary, PolynomialLibrary, ReactionLibrary, SymbolicLibrary
from skbsindy.pipelines import in_original_units
from skbsindy.priors import Horseshoe, Laplace, Normal, RegularizedHorseshoe, SpikeAndSlab
from skbsindy.problem import Noise
from skbsindy.spreadsheets import read_table

__all__ = [
    "BayesianSINDy",
    "BayesianSINDyOptimizer",
    "ConvergenceWarning",
    "Forecast",
    "FourierLibrary",
    "Horseshoe",
    "Laplace",
    "Noise",
    "Normal",
    "PolynomialLibrary",
    "ReactionLibrary",
    "RegularizedHorseshoe",
    "SpikeAndSlab",
    "SymbolicLibrary",
    "__version__",
    "backends",
    "datasets",
    "exceptions",
    "in_original_units",
    "load",
    "read_table",
]
