"""What is to be inferred, in plain arrays and small frozen dataclasses."""

from skbsindy.problem.building import build_problem
from skbsindy.problem.coefficients import Coefficients
from skbsindy.problem.distributions import Distribution
from skbsindy.problem.layout import (
    COEF,
    PARAMETERS,
    PROCESS_NOISE,
    SHARES,
    SIGMA,
    X0,
    Block,
    Layout,
    parameters_in,
)
from skbsindy.problem.noise import Noise
from skbsindy.problem.problem import Problem
from skbsindy.problem.sizes import Sizes

__all__ = [
    "COEF",
    "PARAMETERS",
    "PROCESS_NOISE",
    "SHARES",
    "SIGMA",
    "X0",
    "Block",
    "Coefficients",
    "Distribution",
    "Layout",
    "Noise",
    "Problem",
    "Sizes",
    "build_problem",
    "parameters_in",
]
