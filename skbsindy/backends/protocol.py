"""What a backend is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator

from skbsindy._budget import Budget
from skbsindy.choices.likelihood import choose_likelihood
from skbsindy.model import Problem
from skbsindy.posterior import Posterior
from skbsindy.search import Landscape


@dataclass(frozen=True)
class Sampling:
    """The estimator's wishes for the draws.

    Attributes
    ----------
    draws : int or None
        For each chain. None leaves the number to the backend.
    chains : int
        How many chains.
    seed : numpy.random.SeedSequence
        The source of all randomness.
    n_jobs : int or None
        How many cores to use; None for all.
    verbose : bool or "auto"
        Whether to show progress.
    max_work : float or None
        The bound on the whole fit, in nominal seconds. None is the default bound.
    earlier : Posterior or None
        One for the same problem, whose chains the native sampler is to lengthen.
    """

    draws: int | None
    chains: int
    seed: np.random.SeedSequence
    n_jobs: int | None = None
    verbose: bool | str = False
    max_work: float | None = None
    earlier: Posterior | None = None


@dataclass(frozen=True, eq=False)
class Request(Problem):
    """A problem, with what its search may spend and the modes under earlier choices.

    They travel together because a subclass's `Backend.search` takes one argument.
    """

    budget: Budget = field(default_factory=Budget)
    earlier: Landscape | None = None

    @classmethod
    def of(cls, problem: Problem, **parts: Any) -> Self:
        """The request to search this problem, which may be one already."""
        return cls(**(problem.__getstate__() | parts))

    @property
    def problem(self) -> Problem:
        """The problem alone."""
        return Problem(**{each.name: getattr(self, each.name) for each in fields(Problem)})


class Backend(BaseEstimator, ABC):
    """Turns a problem into a posterior. Subclass it, and pass an instance as ``backend=``.

    As in scikit-learn, ``__init__`` only stores its arguments.
    """

    name: ClassVar[str] = "custom"

    @property
    def handles_stiffness(self) -> bool:
        """Whether its solver is implicit, so that stiff equations need no warning."""
        return False

    def lacks(self, problem: Problem) -> str | None:
        """Words for a feature of the problem that this backend does not have, or None.

        It is asked before any work, and the words complete "The backend cannot handle ...".
        """
        return None

    def search(self, problem: Problem) -> Landscape:
        """Choose the likelihood and find its modes. The default suits most backends."""
        request = Request.of(problem)
        return choose_likelihood(request.problem, request.budget, request.earlier)

    @abstractmethod
    def sample(self, landscape: Landscape, sampling: Sampling) -> Posterior:
        """Draw from the posterior, and hand the draws to `posterior_from`."""
