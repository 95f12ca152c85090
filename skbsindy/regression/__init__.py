"""Sparse Bayesian linear regression: rows -> targets -> collapsed Gibbs chains -> posterior."""

from skbsindy.regression.bias import warn_of_bias
from skbsindy.regression.known import read_known
from skbsindy.regression.posterior import RegressionPosterior
from skbsindy.regression.problem import RegressionProblem
from skbsindy.regression.rows import Rows
from skbsindy.regression.sampling import sample
from skbsindy.regression.summary import Summary
from skbsindy.regression.targets import read_targets

__all__ = [
    "RegressionPosterior",
    "RegressionProblem",
    "Rows",
    "Summary",
    "read_known",
    "read_targets",
    "sample",
    "warn_of_bias",
]
