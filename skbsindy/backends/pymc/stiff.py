"""The search for a backend whose solver can take stiff equations."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from skbsindy import _warnings
from skbsindy.exceptions import StiffnessWarning
from skbsindy.likelihoods import Density
from skbsindy.problem import SIGMA, X0, Problem
from skbsindy.problem.stiffness import allowing_for
from skbsindy.records import by_trajectory
from skbsindy.search import Landscape, search
from skbsindy.search.starts import regression_estimate

_MOST_REFITS = 10


def search_stiff(problem: Problem) -> Landscape:
    """The usual search for shooting's modes, and a climb from regression where that gives up."""
    landscapes = []
    with suppress(ValueError):  # no equations could be solved
        landscapes.append(search(problem))
    problem = landscapes[0].density.problem if landscapes else replace(problem, open_noise=())
    density = Density(problem, filtered=False)
    x0 = [
        path[0, : problem.n_states] for path in by_trajectory(problem.rough_paths, problem.records)
    ]
    beta = regression_estimate(problem)
    start = density.layout.position(beta, {SIGMA: 0.1 * problem.largest_sigma, X0: np.array(x0)})
    if not landscapes or density.evaluate(start).out_of_steps:
        # The few solves of a climb can afford the steps that a whole search cannot.
        patient = allowing_for(problem.solver, problem, problem.coefficients.matrix(beta))
        landscape = Landscape(Density(problem, filtered=False, solver=patient))
        if landscape.add(start, np.ones(len(beta), bool)):
            landscape.improve(_MOST_REFITS)
            landscape.settle_tolerance()
            landscapes.append(landscape)
        elif landscape.density.evaluate(start).out_of_steps:
            _warnings.warn(
                "A regression on derivatives gives equations too stiff to start from, with rates "
                f"of {patient.stiffness:.3g}. If the system is that fast, the fit will miss it. "
                "Fit shorter records, or eliminate the fastest state.",
                StiffnessWarning,
            )
    if not landscapes:
        raise ValueError(
            "No equations could be solved across the records, not even from a regression on "
            "derivatives. Check the values fixed by known=, or give x_dot for a better start."
        )
    return max(landscapes, key=lambda landscape: landscape.log_evidence)
