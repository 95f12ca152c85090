"""Sparse Bayesian linear regression: rows -> summary -> collapsed Gibbs chains -> posterior."""

from skbsindy.regression.posterior import RegressionPosterior
from skbsindy.regression.problem import RegressionProblem
from skbsindy.regression.sampling import sample
from skbsindy.regression.summary import Summary

__all__ = ["RegressionPosterior", "RegressionProblem", "Summary", "sample"]
