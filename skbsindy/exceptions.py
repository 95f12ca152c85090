"""The warnings that the package gives."""

from sklearn.exceptions import ConvergenceWarning

__all__ = [
    "ApproximationWarning",
    "ConvergenceWarning",
    "DivergenceWarning",
    "MisfitWarning",
    "StiffnessWarning",
]


class ApproximationWarning(UserWarning):
    """An approximate backend is far from the posterior."""


class DivergenceWarning(UserWarning):
    """Some solutions blew up before the last time asked for."""


class MisfitWarning(UserWarning):
    """The residuals show that no model in the library describes a state."""


class StiffnessWarning(UserWarning):
    """The system changes too fast for the explicit solver."""
